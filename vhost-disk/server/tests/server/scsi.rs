use smrlab_scsi::{Command, WaitFor};
use smrlab_server::Attach;
use smrlab_units::Time;

use crate::front_end::{FrontEnd, UNTOUCHED};
use crate::{CONVENTIONAL, SECTOR, Served, ZONED, pattern};

pub const REQUESTS: usize = 2;
pub const RESPONSE: usize = 108;
pub const DRIVE: [u8; 4] = [1, 0, 0x40, 0];
const INQUIRY: [u8; 6] = [0x12, 0, 0, 0, 36, 0];
const WRITE_SECTOR_3: [u8; 10] = [0x2a, 0, 0, 0, 0, 3, 0, 0, 1, 0];
const READ_SECTOR_3: [u8; 10] = [0x28, 0, 0, 0, 0, 3, 0, 0, 1, 0];

pub fn header(lun: [u8; 4], cdb: &[u8]) -> Vec<u8> {
    let mut header = [&lun[..], &[0; 15], cdb].concat();
    header.resize(51, 0);
    header
}

impl FrontEnd {
    /// The response, and after it the data.
    fn ask(&mut self, lun: [u8; 4], cdb: &[u8], data_in: usize) -> Vec<u8> {
        self.exchange(REQUESTS, &[&header(lun, cdb)], &[RESPONSE, data_in])
    }
}

#[test]
fn a_command_may_be_cut_into_descriptors_anywhere() {
    let served = Served::new(CONVENTIONAL, Attach::Scsi);
    let mut guest = served.connect(6);
    for cut in (0..120).chain([SECTOR]) {
        let (queue, data) = (REQUESTS + cut % 4, pattern(cut as u64, SECTOR));
        let write = [header(DRIVE, &WRITE_SECTOR_3), data.clone()].concat();
        let (first, rest) = write.split_at(cut);
        assert_eq!(guest.exchange(queue, &[first, rest], &[5, RESPONSE - 5]), [0; RESPONSE]);
        let read = header(DRIVE, &READ_SECTOR_3);
        let reply = guest.exchange(queue, &[&read], &[cut, RESPONSE + SECTOR - cut]);
        assert_eq!(reply, [vec![0; RESPONSE], data].concat(), "cut at {cut}");
    }
}

#[test]
fn a_short_reply_leaves_the_rest_of_the_buffer_and_says_so() {
    let served = Served::new(ZONED, Attach::Scsi);
    let reply = served.connect(3).ask(DRIVE, &INQUIRY, 100);
    assert_eq!(reply[..12], [0, 0, 0, 0, 64, 0, 0, 0, 0, 0, 0, 0]);
    assert_eq!(reply[RESPONSE], 0x14);
    assert_eq!(reply[RESPONSE + 36..], [UNTOUCHED; 64]);
}

#[test]
fn a_refusal_carries_its_sense_data() {
    let served = Served::new(CONVENTIONAL, Attach::Scsi);
    let reply = served.connect(3).ask(DRIVE, &[0xff], 0);
    assert_eq!(reply[..12], [18, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2, 0]);
    assert_eq!([reply[12], reply[14], reply[24], reply[25]], [0x70, 5, 0x20, 0]);
}

#[test]
fn the_drive_is_the_only_unit() {
    let served = Served::new(CONVENTIONAL, Attach::Scsi);
    let mut guest = served.connect(3);
    const BAD_TARGET: u8 = 3;
    assert_eq!(guest.ask([1, 1, 0x40, 0], &INQUIRY, 36)[11], BAD_TARGET);
    assert_eq!(guest.ask([1, 0, 0x40, 1], &INQUIRY, 36)[RESPONSE], 0x7f);
    assert_eq!(guest.ask([1, 0, 0x40, 1], &READ_SECTOR_3, SECTOR)[24], 0x25);
    assert_eq!(served.metric("drive.reads"), 0.0);
}

#[test]
fn data_both_ways_is_refused() {
    let served = Served::new(CONVENTIONAL, Attach::Scsi);
    let write = header(DRIVE, &WRITE_SECTOR_3);
    let reply = served.connect(3).exchange(REQUESTS, &[&write, &[1; SECTOR]], &[RESPONSE, SECTOR]);
    const FAILURE: u8 = 9;
    assert_eq!((reply[11], served.metric("drive.writes")), (FAILURE, 0.0));
}

#[test]
fn aborts_and_resets_are_answered_and_room_for_events_is_kept() {
    let served = Served::new(CONVENTIONAL, Attach::Scsi);
    let mut guest = served.connect(3);
    guest.add(1, &[], &[RESPONSE]);
    guest.kick(1);
    let mut manage = |function: u8, lun: [u8; 4]| {
        guest.exchange(0, &[&[0, 0, 0, 0, function, 0, 0, 0], &lun, &[0; 12]], &[1])[0]
    };
    let (abort, reset) = (0, 5);
    assert_eq!([manage(abort, DRIVE), manage(reset, DRIVE)], [0, 0]);
    assert_eq!([manage(reset, [1, 9, 0, 0]), manage(99, DRIVE)], [3, 11]);
    assert_eq!(guest.exchange(0, &[&[1, 0, 0, 0], &DRIVE, &[0; 8]], &[5]), [0; 5]);
    assert_eq!(guest.answered(1), 0);
}

/// QEMU starts a ring before it says where the guest hears of answers, and lets the guest run on.
#[test]
fn an_answer_that_came_before_its_interrupt_line_is_announced_on_it() {
    let served = Served::new(CONVENTIONAL, Attach::Scsi);
    let mut guest = served.connect(3);
    guest.ask(DRIVE, &INQUIRY, 36);
    assert!(guest.move_interrupts(REQUESTS));
}

#[test]
fn a_server_stops_without_waiting_for_a_real_clock() {
    let served = Served::new("{capacity: 64MiB, clock: real}", Attach::Scsi);
    let mut guest = served.connect(3);
    let wait = header(DRIVE, &Command::Wait(WaitFor::Span(Time::seconds(86_400))).encode());
    let first = guest.add(REQUESTS, &[&header(DRIVE, &INQUIRY)], &[RESPONSE, 36]);
    guest.kick(REQUESTS);
    guest.finish(first);
    (0..3).for_each(|_| _ = guest.add(REQUESTS, &[&wait], &[RESPONSE, 32]));
    guest.kick(REQUESTS);
    drop(served.server);
    assert!(served.drive_set.now() < Time::seconds(86_400));
}
