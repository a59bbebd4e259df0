use std::fs;
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;

use smrlab_server::{Attach, ServeError, Server};

use crate::blk::OK;
use crate::front_end::FrontEnd;
use crate::{CONVENTIONAL, SECTOR, Served, drive_set};

fn serve(socket: &Path) -> Result<Server, ServeError> {
    Server::start(drive_set(CONVENTIONAL).drive(0), "main", Attach::Blk, socket)
}

#[test]
fn sockets_are_private_and_go_away_even_with_guests_connected_and_waiting() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let _guest = served.connect(1);
    let _waiting = UnixStream::connect(&served.server.sockets()[0]).unwrap();
    let files = || fs::read_dir(served.folder.path()).unwrap().map(Result::unwrap);
    let mode = |file: fs::DirEntry| file.metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(files().map(mode).collect::<Vec<_>>(), [0o600; 2]);
    drop(served.server);
    assert_eq!(files().count(), 0);
}

#[test]
fn a_path_of_any_length_is_served() {
    let folder = tempfile::tempdir().unwrap();
    let deep = folder.path().join("d".repeat(200));
    fs::create_dir(&deep).unwrap();
    let socket = deep.join("s".repeat(200));
    let server = serve(&socket).unwrap();
    assert!(socket.exists());
    assert!(matches!(serve(&socket), Err(ServeError::SocketInUse(_))));
    for address in server.sockets() {
        assert_eq!(FrontEnd::connect(&address, 1).write(0, &[1; SECTOR]), OK);
    }
}

#[test]
fn only_a_dead_socket_is_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let (socket, file) = (folder.path().join("socket"), folder.path().join("file"));
    drop(UnixListener::bind(&socket).unwrap());
    let _server = serve(&socket).unwrap();
    assert!(matches!(serve(&socket), Err(ServeError::SocketInUse(path)) if path == socket));
    assert_eq!(FrontEnd::connect(&socket, 1).write(0, &[1; SECTOR]), OK);

    fs::write(&file, "precious").unwrap();
    assert!(matches!(serve(&file), Err(ServeError::NotASocket(_))));
    assert_eq!(fs::read(&file).unwrap(), b"precious");
    assert!(matches!(serve(&folder.path().join("no/folder")), Err(ServeError::Listen { .. })));
}

#[test]
fn a_second_client_is_hung_up_on_and_the_first_goes_on() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let mut first = served.connect(1);
    let mut second = UnixStream::connect(&served.server.sockets()[0]).unwrap();
    assert_eq!(second.read(&mut [0]).unwrap(), 0);
    assert_eq!(first.write(0, &[1; SECTOR]), OK);
}

#[test]
fn a_client_that_talks_nonsense_is_dropped_and_the_next_is_served() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let mut stranger = UnixStream::connect(&served.server.sockets()[0]).unwrap();
    stranger.write_all(b"hello, disk\n").unwrap();
    assert_eq!(stranger.read(&mut [0]).unwrap(), 0);
    assert_eq!(served.connect(1).write(0, &[1; SECTOR]), OK);
}
