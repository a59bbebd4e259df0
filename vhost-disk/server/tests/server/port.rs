use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use smrlab_scsi::port::{
    self, BLOCK, Failure, HEADER, Identity, PortReply, PortRequest, Transfer, Turn,
};
use smrlab_scsi::{Command, Operator, Sense};
use smrlab_server::Attach;
use smrlab_units::{Extent, Lba, Sectors};

use crate::blk::{IO_ERROR, OK};
use crate::front_end::FrontEnd;
use crate::{CONVENTIONAL, SECTOR, Served, ZONED, pattern};

pub fn area(turn: Turn, command: Command, transfer: Transfer<'_>) -> Vec<u8> {
    let cdb = command.encode();
    let (header, data) = PortRequest { turn, cdb: &cdb, transfer }.encode();
    let mut area = [&header, data].concat();
    area.resize(area.len().next_multiple_of(BLOCK), 0);
    area
}

/// A request whose effect a second run would undo.
fn xor(turn: Turn, data: &[u8]) -> Vec<u8> {
    let extent = Extent::new(Lba(0), Sectors((data.len() / SECTOR) as u64));
    let command = Command::Composite { extent, operator: Operator::Xor };
    area(turn, command, Transfer::ToDrive(data))
}

impl FrontEnd {
    pub fn answered_in(&mut self, slot: usize) -> Turn {
        Turn::answered(&self.read(port::reply_offset(slot), BLOCK).unwrap()).unwrap()
    }
}

#[test]
fn a_command_runs_once_however_its_blocks_are_split_reordered_and_repeated() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let mut port = served.connect_to_port();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut expected, mut earlier) = (vec![0; 6 * SECTOR], Vec::<u8>::new());
    for round in 1..=100 {
        let turn = port.answered_in(0).next();
        let data = pattern(round, random.random_range(1..=6) * SECTOR);
        let request = xor(turn, &data);
        let size = random.random_range(1..=3) * BLOCK;
        let mut pieces: Vec<_> = request.chunks(size).enumerate().collect();
        (0..random.random_range(0..4))
            .for_each(|_| pieces.push(pieces[random.random_range(0..pieces.len())]));
        pieces.shuffle(&mut random);
        for (index, piece) in pieces {
            assert_eq!(port.write(port::request_offset(0) + (index * size) as u64, piece), OK);
            port.answered_in(0);
        }
        assert_eq!(port.write(port::request_offset(0), &earlier), OK);

        assert_eq!(port.answered_in(0), turn);
        assert_eq!(served.metric("drive.composite_ops"), round as f64);
        Operator::Xor.apply(&mut expected, &data);
        earlier = request;
    }
    let mut stored = vec![0; expected.len()];
    served.client().read(Lba(0), &mut stored).unwrap();
    assert!(stored == expected);
}

#[test]
fn a_request_is_not_run_again_after_a_reboot_a_reconnection_or_a_restart() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let mut port = served.connect_to_port();
    let turn = port.answered_in(5).next();
    let (offset, request) = (port::request_offset(5), xor(turn, &[1; SECTOR]));
    port.write(offset, &request);
    port.reboot();
    port.write(offset, &request);
    drop(port);
    served.connect_to_port().write(offset, &request);

    let served = served.restarted(Attach::Blk);
    let mut port = served.connect_to_port();
    port.write(offset, &request);
    assert_eq!(served.metric("drive.composite_ops"), 1.0);
    let identity = Identity::decode(&port.read(0, BLOCK).unwrap()).unwrap();
    assert_ne!(identity.instance(), turn.instance);
    assert_eq!(port.answered_in(5), Turn { instance: identity.instance(), sequence: 0 });
}

#[test]
fn stray_reads_and_writes_do_nothing() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let mut port = served.connect_to_port();
    let turn = port.answered_in(0).next();
    port.write(port::request_offset(0), &xor(turn, &[1; SECTOR]));
    let (time, length) = (served.drive_set.now(), port::request_offset(2) as usize);

    let copy = port.read(0, length).unwrap();
    assert_eq!(port.write(0, &copy), OK);
    assert_eq!(port.write(0, &pattern(1, length)), OK);
    assert_eq!(port.write(port::CAPACITY - 4096, &[1; BLOCK]), OK);
    assert_eq!(port.write(port::CAPACITY, &[1; BLOCK]), IO_ERROR);
    assert!(port.read(0, length).unwrap() == copy);
    assert_eq!(served.drive_set.now(), time);

    port.write(port::request_offset(0), &xor(turn.next(), &[1; SECTOR]));
    assert_eq!(served.metric("drive.composite_ops"), 2.0);
}

#[test]
fn each_slot_keeps_its_own_data_and_sense() {
    let served = Served::new(CONVENTIONAL, Attach::Blk);
    let data = pattern(1, port::MAX_DATA);
    served.client().write(Lba(0), &data).unwrap();
    let mut port = served.connect_to_port();
    let last = port::SLOTS - 1;
    for (slot, start) in [(0, Lba(0)), (last, Lba(1 << 40))] {
        let extent = Extent::new(start, Sectors(256));
        let command = Command::Read { extent, force_unit_access: false };
        let request = area(port.answered_in(slot).next(), command, Transfer::FromDrive(data.len()));
        port.write(port::request_offset(slot), &request);
    }
    let length = (HEADER + data.len()).next_multiple_of(BLOCK);
    let [good, bad] = [0, last].map(|slot| port.read(port::reply_offset(slot), length).unwrap());
    let [good, bad] = [&good, &bad].map(|area| PortReply::decode(area).unwrap());
    assert!(good.sense.is_empty() && good.data == data);
    assert!(Sense::decode(bad.sense).unwrap().is(Sense::OUT_OF_RANGE) && bad.data.is_empty());
}

#[test]
fn the_port_says_why_a_request_to_the_disk_failed() {
    let served = Served::new(ZONED, Attach::Blk);
    let (mut disk, mut port) = (served.connect(1), served.connect_to_port());
    for sector in 2049..2149 {
        assert_eq!(disk.write(sector * 4096, &[1; SECTOR]), IO_ERROR);
    }
    let block = port.read(port::FAILURES_OFFSET, BLOCK).unwrap();
    let sense_at = |sector| {
        let extent = Extent::new(Lba(sector), Sectors(1));
        let cdb = Command::Write { extent, force_unit_access: false }.encode();
        Failure::find(&block, &cdb).and_then(|failure| Sense::decode(failure.sense()))
    };
    assert_eq!(sense_at(2148), Some(Sense::UNALIGNED_WRITE.at(Lba(2048))));
    assert_eq!(sense_at(2117), sense_at(2148));
    assert_eq!(sense_at(2116), None);
}
