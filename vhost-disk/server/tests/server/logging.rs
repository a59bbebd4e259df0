use std::fs;
use std::sync::Mutex;

use smrlab_server::Attach;
use virtio_bindings::virtio_blk::VIRTIO_BLK_T_FLUSH;

use crate::front_end::NEXT;
use crate::{CONVENTIONAL, Served, blk, scsi};

#[test]
fn a_request_that_is_dropped_is_logged() {
    // The server's threads log through the global subscriber, which no other test sets.
    let log = tempfile::NamedTempFile::new().unwrap();
    tracing_subscriber::fmt().with_writer(Mutex::new(log.reopen().unwrap())).init();
    let was_logged =
        |words: &str| String::from_utf8_lossy(&fs::read(log.path()).unwrap()).contains(words);

    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let mut guest = served.connect(1);
    guest.exchange(0, &[&blk::header(VIRTIO_BLK_T_FLUSH, 0)], &[]);
    assert!(was_logged("dropped a virtio-blk request: it has no status byte"));
    let indirect = 4;
    let sent = guest.add_chain(0, &[(0, 16, NEXT), (0, 7, indirect)]);
    guest.kick(0);
    guest.finish(sent);
    assert!(was_logged("dropped a request: its descriptor chain is broken"));

    let served = Served::new(CONVENTIONAL, Attach::Scsi);
    served.connect(3).exchange(scsi::REQUESTS, &[&scsi::header(scsi::DRIVE, &[0; 6])], &[1]);
    assert!(was_logged("dropped a virtio-scsi command: its response buffer is too short"));
}
