use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use smrlab_drive::FaultKind;
use smrlab_server::control::{ControlRequest, ControlSocket};

use crate::{CONVENTIONAL, drive_set, pattern};

#[test]
fn a_wrong_request_is_refused_with_the_reason_and_the_next_is_served() {
    let (drive_set, folder) = (drive_set(CONVENTIONAL), tempfile::tempdir().unwrap());
    let [socket, path] = ["s", "s.control"].map(|name| folder.path().join(name));
    let control = ControlSocket::start(drive_set.drive(0), &socket).unwrap();
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let ask = |request: &[u8]| {
        let mut stream = UnixStream::connect(&path).unwrap();
        stream.write_all(&[request, b"\n"].concat()).unwrap();
        BufReader::new(stream).lines().next().unwrap().unwrap()
    };
    for (request, reason) in [
        (&b""[..], "EOF"),
        (&pattern(1, 200), "line 1"),
        (&[b' '; 65_535], "shorter than 64KiB"),
        (&[b'['; 1000], "line 1"),
        (br#"{"format": 2, "novelty": 1}"#, "format 1, not 2"),
        (br#"{"format": 1, "infect": {}}"#, "`inject`"),
        (br#"{"format": 1, "inject": {"fault": "slow"}}"#, "needs `delay`"),
        (br#"{"format": 1, "mark": ""}"#, "mark"),
    ] {
        let response = ask(request);
        assert!(response.starts_with(r#"{"refused":"#) && response.contains(reason), "{response}");
    }
    assert!(ask(br#"{"format": 1}"#).ends_with(r#""powered":true,"faults":[]}"#));
    for path in [&socket, &path] {
        ControlRequest::new(Some(FaultKind::Dead.into()), None).send(path).unwrap();
    }
    assert_eq!(drive_set.drive(0).faults().len(), 2);
    drop(control);
    assert!(!path.exists());
}
