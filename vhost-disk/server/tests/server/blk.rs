use smrlab_server::Attach;
use smrlab_units::{Lba, Time};
use virtio_bindings::virtio_blk::*;

use crate::front_end::{FrontEnd, MEMORY, NEXT, Sent, UNTOUCHED, WRITE};
use crate::{CONVENTIONAL, SECTOR, Served, ZONED, pattern};

pub const OK: u8 = 0;
pub const IO_ERROR: u8 = 1;
const UNSUPPORTED: u8 = 2;

pub fn header(kind: u32, offset: u64) -> Vec<u8> {
    [u64::from(kind).to_le_bytes(), (offset / 512).to_le_bytes()].concat()
}

impl FrontEnd {
    pub fn write(&mut self, offset: u64, data: &[u8]) -> u8 {
        self.exchange(0, &[&header(VIRTIO_BLK_T_OUT, offset), data], &[1])[0]
    }

    pub fn read(&mut self, offset: u64, length: usize) -> Result<Vec<u8>, u8> {
        let mut data = self.exchange(0, &[&header(VIRTIO_BLK_T_IN, offset)], &[length, 1]);
        match data.pop().unwrap() {
            OK => Ok(data),
            status => Err(status),
        }
    }

    pub fn flush(&mut self) -> u8 {
        self.exchange(0, &[&header(VIRTIO_BLK_T_FLUSH, 0)], &[1])[0]
    }

    fn over_range(&mut self, kind: u32, offset: u64, length: u32, flags: u32) -> u8 {
        let start = (offset / 512).to_le_bytes();
        let range = [&start[..], &(length / 512).to_le_bytes(), &flags.to_le_bytes()].concat();
        self.exchange(0, &[&header(kind, 0), &range], &[1])[0]
    }

    pub fn add_read(&mut self, offset: u64) -> Sent {
        self.add(0, &[&header(VIRTIO_BLK_T_IN, offset)], &[SECTOR, 1])
    }
}

#[test]
fn a_request_may_be_cut_into_descriptors_anywhere() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let mut guest = served.connect(1);
    let length = 2 * SECTOR;
    for cut in (0..=20).chain([511, 4096, 4112, length - 1, length]) {
        let data = pattern(cut as u64, length);
        let message = [header(VIRTIO_BLK_T_OUT, 8192), data.clone()].concat();
        let (first, rest) = message.split_at(cut);
        let parts: Vec<_> = [first].into_iter().chain(rest.chunks(100 + cut)).collect();
        assert_eq!(guest.exchange(0, &parts, &[1]), [OK], "cut at {cut}");

        let mut stored = vec![0; length];
        served.client().read(Lba(2), &mut stored).unwrap();
        assert_eq!(stored, data, "cut at {cut}");

        let header = header(VIRTIO_BLK_T_IN, 8192);
        let (first, rest) = header.split_at(cut % 16);
        // The status shares its descriptor with data.
        let read = guest.exchange(0, &[first, rest], &[cut, length + 1 - cut]);
        assert_eq!(read, [data, vec![OK]].concat(), "cut at {cut}");
    }
}

#[test]
fn a_request_longer_than_any_command_is_served_whole() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let mut guest = served.connect(1);
    let data = pattern(1, (32 << 20) + 2 * SECTOR);
    assert_eq!(guest.write(4096, &data), OK);
    assert!(guest.read(4096, data.len()).unwrap() == data);
}

#[test]
fn the_configuration_is_served_at_any_offset_and_length() {
    for (sector, bytes) in [("512", [0, 2, 0, 0]), ("4096", [0, 0x10, 0, 0])] {
        let keys = format!("{{kind: conventional, capacity: 64MiB, sector_size: {sector}}}");
        let served = Served::new(&keys, Attach::Blk);
        let mut guest = served.connect(1);
        let whole = guest.config(0, 200);
        assert_eq!(whole[..8], (64 * 2048_u64).to_le_bytes());
        assert_eq!(whole[20..24], bytes);
        for (offset, length) in [(0, 36), (0, 57), (0, 60), (20, 4), (150, 50)] {
            assert_eq!(guest.config(offset as u32, length), whole[offset..][..length]);
        }
    }
}

#[test]
fn only_what_was_flushed_survives_a_power_cut() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let mut guest = served.connect(1);
    let data = pattern(1, SECTOR);
    assert_eq!([guest.write(0, &data), guest.flush(), guest.write(4096, &data)], [OK; 3]);
    served.drive_set.power_cut();
    assert_eq!(guest.read(0, 2 * SECTOR).unwrap(), [data, vec![0; SECTOR]].concat());
}

#[test]
fn flushes_are_asked_for_only_with_a_write_cache() {
    for cache in [true, false] {
        let served =
            Served::new(&format!("{{capacity: 64MiB, write_cache: {cache}}}"), Attach::Blk);
        assert_eq!(served.connect(1).features >> VIRTIO_BLK_F_FLUSH & 1 == 1, cache);
    }
}

#[test]
fn a_driver_that_cannot_flush_gets_durable_writes() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let socket = &served.server.sockets()[0];
    let mut guest = FrontEnd::connect_without(socket, 1, 1 << VIRTIO_BLK_F_FLUSH);
    let mut data = pattern(1, 64 * SECTOR);
    let check = |guest: &mut FrontEnd, data: &[u8]| {
        served.drive_set.power_cut();
        assert!(guest.read(0, data.len()).unwrap() == data);
    };
    assert_eq!([guest.write(0, &data[..SECTOR]), guest.write(4096, &data[SECTOR..])], [OK; 2]);
    check(&mut guest, &data);
    for (sector, kind) in [(1, VIRTIO_BLK_T_DISCARD), (3, VIRTIO_BLK_T_WRITE_ZEROES)] {
        assert_eq!(guest.over_range(kind, (sector * SECTOR) as u64, 4096, 0), OK);
        data[sector * SECTOR..][..SECTOR].fill(0);
        check(&mut guest, &data);
    }

    // The next driver can flush, so it gets the cache back.
    drop(guest);
    let mut guest = served.connect(1);
    assert_eq!(guest.write(0, &[9; SECTOR]), OK);
    check(&mut guest, &data);
}

#[test]
fn a_long_write_has_the_effect_and_the_time_of_the_drives_own() {
    let shingled = "{kind: caveat-scriptor, capacity: 64MiB, unshingled: 1MiB}";
    for keys in [CONVENTIONAL, ZONED, shingled, "{kind: drive-managed, capacity: 1GiB}"] {
        let [served, twin] = [(); 2].map(|()| Served::new(keys, Attach::Blk));
        let (mut guest, [_, mut drive]) = (served.connect(1), [&served, &twin].map(Served::client));
        for (sector, seed) in [(300, 1), (2048, 2), (2048, 3), (290, 4), (400, 0)] {
            let data = if seed == 0 { vec![0; 32 * SECTOR] } else { pattern(seed, 32 * SECTOR) };
            let request = header(VIRTIO_BLK_T_OUT, sector * SECTOR as u64);
            let status = guest.exchange(0, &[&request, &data[..777], &data[777..]], &[1]);
            assert_eq!(status == [OK], drive.write(Lba(sector), &data).is_ok(), "{keys}: {sector}");
        }
        assert_eq!(served.drive_set.counters(), twin.drive_set.counters(), "{keys}");
        let [ours, theirs] = [&served, &twin].map(|it| it.drive_set.drive(0).summary());
        assert_eq!((ours.stored, ours.unreadable), (theirs.stored, theirs.unreadable), "{keys}");
        assert!(guest.read(290 * SECTOR as u64, 32 * SECTOR).unwrap() == pattern(4, 32 * SECTOR));
    }
}

#[test]
fn discard_and_write_zeroes_clear_exactly_their_range() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let mut guest = served.connect(1);
    let zeroes = VIRTIO_BLK_T_WRITE_ZEROES;
    for (kind, flags) in [(VIRTIO_BLK_T_DISCARD, 0), (zeroes, 0), (zeroes, 1)] {
        let mut data = pattern(1, 4 * SECTOR);
        assert_eq!(guest.write(0, &data), OK);
        // To SCSI, a length of zero can mean the whole rest of the drive.
        assert_eq!(guest.over_range(kind, 0, 0, flags), OK);
        assert_eq!(guest.over_range(kind, 0, 4096, 2), UNSUPPORTED);
        assert_eq!(guest.over_range(kind, 512, 4096, flags), IO_ERROR);
        assert_eq!(guest.over_range(kind, 4096, 8192, flags), OK);
        data[SECTOR..3 * SECTOR].fill(0);
        assert_eq!(guest.read(0, data.len()).unwrap(), data);
    }
}

#[test]
fn a_read_only_disk_takes_a_flush_and_no_write() {
    let served = Served::new("{capacity: 64MiB, read_only: true}", Attach::Blk);
    let mut guest = served.connect(1);
    assert_eq!(guest.features >> VIRTIO_BLK_F_RO & 1, 1);
    assert_eq!(guest.flush(), OK);
    assert_eq!(guest.write(0, &[1; SECTOR]), IO_ERROR);
    assert_eq!(guest.over_range(VIRTIO_BLK_T_WRITE_ZEROES, 0, 4096, 0), IO_ERROR);
    assert_eq!(guest.read(0, SECTOR).unwrap(), [0; SECTOR]);
}

#[test]
fn a_zone_takes_writes_only_at_its_pointer() {
    let served = Served::new(ZONED, Attach::Blk);
    let mut guest = served.connect(1);
    let statuses = [4096, 0, 0, 4096].map(|offset| guest.write((8 << 20) + offset, &[1; SECTOR]));
    assert_eq!(statuses, [IO_ERROR, OK, IO_ERROR, OK]);
}

#[test]
fn a_bad_request_fails_and_changes_nothing() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let mut guest = served.connect(1);
    let (write, data) = (header(VIRTIO_BLK_T_OUT, 0), [1; SECTOR]);
    assert_eq!(guest.write(512, &data), IO_ERROR);
    assert_eq!(guest.write(0, &data[..512]), IO_ERROR);
    assert_eq!(guest.write((64 << 20) - 4096, &[1; 2 * SECTOR]), IO_ERROR);
    // In bytes, this sector wraps round to 0.
    let far = [&write[..8], &(1_u64 << 55).to_le_bytes()].concat();
    assert_eq!(guest.exchange(0, &[&far, &data], &[1]), [IO_ERROR]);
    assert_eq!(guest.exchange(0, &[&write[..15]], &[1]), [IO_ERROR]);
    assert_eq!(guest.exchange(0, &[&write], &[SECTOR, 1])[SECTOR], IO_ERROR);
    assert_eq!(guest.exchange(0, &[&header(99, 0)], &[1]), [UNSUPPORTED]);
    guest.exchange(0, &[&write, &data], &[]);

    let (write, status) = (guest.buffer(&write), guest.buffer(&[UNTOUCHED]));
    for (data, last) in [(MEMORY - 100, WRITE), (u64::MAX, WRITE), (0, WRITE | NEXT | 4)] {
        let sent = guest.add_chain(0, &[(write, 16, NEXT), (data, 4096, NEXT), (status, 1, last)]);
        guest.kick(0);
        guest.finish(sent);
    }
    assert_eq!(served.metric("drive.writes"), 0.0);
    assert_eq!(guest.write(0, &data), OK);
}

#[test]
fn a_corrupted_ring_works_again_after_a_reboot() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let mut guest = served.connect(2);
    guest.kick_with_index(1, 40_000);
    assert_eq!(guest.write(0, &[7; SECTOR]), OK);
    guest.reboot();
    assert_eq!(guest.exchange(1, &[&header(VIRTIO_BLK_T_IN, 0)], &[SECTOR, 1])[0], 7);
}

#[test]
fn every_queue_is_served() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let mut guest = served.connect(64);
    let write = |queue: usize| header(VIRTIO_BLK_T_OUT, (queue * SECTOR) as u64);
    let sent: Vec<_> = (0..64)
        .map(|queue| guest.add(queue, &[&write(queue), &[queue as u8; SECTOR]], &[1]))
        .collect();
    (0..64).for_each(|queue| guest.kick(queue));
    sent.into_iter().for_each(|sent| assert_eq!(guest.finish(sent), [OK]));
    let expected: Vec<_> = (0..64).flat_map(|queue| [queue; SECTOR]).collect();
    assert!(guest.read(0, 64 * SECTOR).unwrap() == expected);
}

#[test]
fn requests_that_are_in_the_ring_together_are_scheduled_together() {
    let time_at_depth = |depth: usize| -> Time {
        let served = Served::new("{capacity: 500GB}", Attach::Blk);
        let mut guest = served.connect(1);
        let offsets: Vec<_> = (0..32_u64).map(|index| (index % 2 * 400 + index) << 30).collect();
        for offsets in offsets.chunks(depth) {
            let sent: Vec<_> = offsets.iter().map(|&offset| guest.add_read(offset)).collect();
            guest.kick(0);
            sent.into_iter().for_each(|sent| assert_eq!(guest.finish(sent)[SECTOR], OK));
        }
        served.drive_set.now()
    };
    let (alone, together) = (time_at_depth(1), time_at_depth(32));
    assert!(together * 2 < alone, "{together} together, {alone} one by one");
}

#[test]
fn a_stopped_ring_has_answered_every_request_that_it_took() {
    let served = Served::new("{capacity: 500GB, clock: real}", Attach::Blk);
    let mut guest = served.connect(1);
    let first = guest.add_read(0);
    (1..32).for_each(|index| _ = guest.add_read(index << 33));
    guest.kick(0);
    guest.finish(first);
    assert_eq!(guest.stop_ring(0), 32);
    assert_eq!(guest.answered(0), 32);
}

#[test]
fn one_guest_after_another_sees_the_same_drive() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    for round in 0..4 {
        let mut guest = served.connect(1);
        assert_eq!(guest.read(0, SECTOR).unwrap(), [round; SECTOR]);
        guest.reboot();
        assert_eq!(guest.write(0, &[round + 1; SECTOR]), OK);
        // This guest dies with a request in its ring.
        guest.add_read(0);
        guest.kick(0);
    }
}

#[test]
fn the_disk_and_its_port_have_matching_serial_numbers() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let serial =
        |mut guest: FrontEnd| guest.exchange(0, &[&header(VIRTIO_BLK_T_GET_ID, 0)], &[20, 1]);
    assert_eq!(serial(served.connect(1)), b"smrdisk-main\0\0\0\0\0\0\0\0\0");
    assert_eq!(serial(served.connect_to_port()), b"smrport-main\0\0\0\0\0\0\0\0\0");
}

#[test]
fn a_long_read_gives_the_data_the_errors_and_the_time_of_the_drives_own() {
    const LENGTH: usize = 64 * SECTOR;
    let shingled = "{kind: caveat-scriptor, capacity: 64MiB, dnor: 2, did: 8, unshingled: 1MiB}";
    for keys in [CONVENTIONAL, ZONED, shingled] {
        let [served, twin] = [(); 2].map(|()| Served::new(keys, Attach::Blk));
        let [_, mut drive] = [&served, &twin].map(|served| {
            let mut drive = served.client();
            for sector in [40, 3, 41, 250] {
                drive.write(Lba(sector), &pattern(sector, 9 * SECTOR)).unwrap();
            }
            drive
        });
        let mut guest = served.connect(1);
        // Holes and data, then across the shingles' start, then across the two types of zone.
        for sector in [0, 230, 2040] {
            let mut expected = vec![0; LENGTH];
            let is_read = drive.read(Lba(sector), &mut expected).is_ok();
            let request = header(VIRTIO_BLK_T_IN, sector * SECTOR as u64);
            let reply = guest.exchange(0, &[&request], &[5, 20_000, LENGTH - 20_005, 1]);
            assert_eq!(reply[LENGTH], if is_read { OK } else { IO_ERROR }, "{keys}: {sector}");
            assert!(!is_read || reply[..LENGTH] == expected, "{keys}: {sector}");
        }
        assert_eq!(served.drive_set.counters(), twin.drive_set.counters(), "{keys}");
    }
}
