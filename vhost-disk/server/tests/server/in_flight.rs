//! Requests stay in flight, complete in the model's order, and outlive their server.

use std::thread;

use smrlab_drive::{Drive, DriveSet};
use smrlab_scsi::port::{self, BLOCK, PortReply, Transfer};
use smrlab_scsi::{Command, Operator, Sense, SenseKey};
use smrlab_server::Attach;
use smrlab_units::{Extent, Lba, Sectors};
use virtio_bindings::virtio_blk::VIRTIO_BLK_T_OUT;

use crate::blk::{OK, header};
use crate::front_end::{FrontEnd, Sent};
use crate::port::area;
use crate::{SECTOR, Served, pattern};

const DURABLE_ZONES: &str = "{kind: host-managed, capacity: 64MiB, zone_size: 4MiB, \
                             conventional_zones: 2, write_cache: false, clock: real}";

impl Served {
    /// The next command takes effect, but it and all behind it take an hour to complete.
    fn stall(&self) {
        self.inject("{fault: slow, delay: 1h, times: 1}");
    }

    fn await_metric(&self, name: &str, value: f64) {
        while self.metric(name) < value {
            thread::yield_now();
        }
    }

    /// Stops the server, and starts another on a copy of the drive as a read sees it.
    fn replaced(self) -> Self {
        let (folder, image) = (self.folder, tempfile::tempdir().unwrap());
        drop(self.server);
        self.drive_set.drive(0).save_image(&image.path().join("copy")).unwrap();
        let drive = Drive::open(&image.path().join("copy")).unwrap();
        Self::start(DriveSet::new(vec![drive]), Attach::Blk, folder)
    }
}

fn add_write(guest: &mut FrontEnd, offset: u64, data: &[u8]) -> Sent {
    guest.add(0, &[&header(VIRTIO_BLK_T_OUT, offset), data], &[1])
}

#[test]
fn requests_complete_in_the_order_that_the_scheduler_chooses() {
    for clock in ["model", "real"] {
        let keys = format!("{{capacity: 500GB, scheduler: sstf, clock: {clock}}}");
        let served = Served::new(&keys, Attach::Blk);
        let mut guest = served.connect(1);
        // The stall lets all the requests arrive before a real clock's drive chooses among them.
        served.inject("{fault: slow, delay: 2s, times: 1}");
        let heads = [0, 400, 100, 300, 200].map(|gib: u64| guest.add_read(gib << 30).head);
        guest.kick(0);
        let order = [(); 5].map(|()| guest.next_completion(0));
        assert_eq!(order, [0, 2, 4, 3, 1].map(|index| heads[index]), "{clock}");
    }
}

#[test]
fn a_request_is_taken_while_an_earlier_one_is_in_flight() {
    let served = Served::new(DURABLE_ZONES, Attach::Blk);
    let mut guest = served.connect(1);
    served.stall();
    for count in 1..=3 {
        guest.add_read(0);
        guest.kick(0);
        served.await_metric("drive.reads", count.into());
    }
    assert_eq!(guest.answered(0), 0);
    assert_eq!((guest.stop_ring(0), guest.answered(0)), (3, 3));
}

#[test]
fn a_new_server_completes_what_a_killed_one_left_and_repeats_no_append() {
    let served = Served::new(DURABLE_ZONES, Attach::Blk);
    let mut guest = served.connect(1);
    let (zone, data) = (8 << 20, pattern(1, 40 * SECTOR));
    // This read hangs, so a later request completes before it.
    served.inject("{fault: hang, commands: reads, times: 1}");
    let overtaken = guest.add_read(zone);
    assert_eq!(guest.write(zone, &data[..SECTOR]), OK);
    served.stall();
    let appends = [(1, 2), (2, 39)].map(|(from, to)| {
        add_write(&mut guest, zone + (from * SECTOR) as u64, &data[from * SECTOR..to * SECTOR])
    });
    guest.kick(0);
    served.await_metric("drive.writes", 3.0);

    let snapshot = guest.snapshot();
    let served = served.replaced();
    guest.resume_from(&snapshot, &served.server.sockets()[0]);
    assert_eq!(appends.map(|sent| guest.finish(sent)[0]), [OK; 2]);
    assert_eq!(guest.finish(overtaken), [&data[..SECTOR], &[OK]].concat());
    assert_eq!(guest.write(zone + 39 * SECTOR as u64, &data[39 * SECTOR..]), OK);
    assert!(guest.read(zone, data.len()).unwrap() == data);
    assert_eq!([served.metric("drive.writes"), served.metric("drive.refused")], [1.0, 0.0]);
    assert_eq!((guest.stop_ring(0), guest.answered(0)), (6, 6));
}

#[test]
fn a_write_in_flight_that_died_with_the_cache_is_done_again() {
    let served = Served::new(&DURABLE_ZONES.replace("false", "true"), Attach::Blk);
    let mut guest = served.connect(1);
    served.stall();
    // Zeroes are what an unwritten zone reads as, too.
    let data = [vec![0; SECTOR], pattern(1, SECTOR)];
    let appends = [0, 1].map(|at| add_write(&mut guest, (8 << 20) + at as u64 * 4096, &data[at]));
    guest.kick(0);
    served.await_metric("drive.writes", 2.0);
    let snapshot = guest.snapshot();
    served.drive_set.power_cut();
    let served = served.replaced();
    guest.resume_from(&snapshot, &served.server.sockets()[0]);
    assert_eq!(appends.map(|sent| guest.finish(sent)[0]), [OK; 2]);
    assert!(guest.read(8 << 20, 2 * SECTOR).unwrap() == data.concat());
}

#[test]
fn the_command_port_goes_on_after_a_restart_and_runs_no_xor_twice() {
    let extent = Extent::new(Lba(0), Sectors(1));
    let (xor, data) = (Command::Composite { extent, operator: Operator::Xor }, pattern(1, SECTOR));
    for has_saved_its_reply in [true, false] {
        let served = Served::new(DURABLE_ZONES, Attach::Blk);
        let mut guest = served.connect_to_port();
        let turn = guest.answered_in(0).next();
        served.stall();
        let request = area(turn, xor, Transfer::ToDrive(&data));
        let sent = add_write(&mut guest, port::request_offset(0), &request);
        guest.kick(0);
        served.await_metric("drive.composite_ops", 1.0);
        let mut snapshot = guest.snapshot();
        if !has_saved_its_reply {
            snapshot.damage_saved(b"SMRLRPLY");
        }
        let served = served.replaced();
        guest.resume_from(&snapshot, &served.server.sockets()[1]);

        assert_eq!(guest.finish(sent), [OK]);
        let reply = guest.read(port::reply_offset(0), BLOCK).unwrap();
        let reply = PortReply::decode(&reply).unwrap();
        let key = Sense::decode(reply.sense).map(|sense| sense.key);
        assert_eq!(key, (!has_saved_its_reply).then_some(SenseKey::ABORTED_COMMAND));
        assert_eq!((reply.turn, served.metric("drive.composite_ops")), (turn, 0.0));
        assert!(served.drive_set.drive(0).holds(extent, &data));
    }
}
