//! Self-tests, and the log pages that monitoring tools read.

use smrlab_scsi::SelfTestCode::{self, *};
use smrlab_scsi::{Command, Data, Error, Sense, field};
use smrlab_units::Time;

use crate::bench::{Bench, CONVENTIONAL, SHINGLED, ZONED, sense};

const PASSED: u8 = 0;
const ABORTED: u8 = 1;
const INTERRUPTED: u8 = 2;
const FAILED: u8 = 7;
const IN_PROGRESS: u8 = 15;
const NO_SECTOR: u64 = u64::MAX;

fn start(bench: &mut Bench, code: SelfTestCode) -> Result<usize, Error> {
    bench.execute(Command::ManageSelfTest(code), Data::None)
}

fn ask(bench: &mut Bench, command: Command) -> Vec<u8> {
    let mut reply = vec![0; 4096];
    let length = bench.execute(command, Data::FromDrive(&mut reply)).unwrap();
    reply[..length].to_vec()
}

fn log_page(bench: &mut Bench, page: u8, subpage: u8) -> Vec<u8> {
    ask(bench, Command::LogSense { page, subpage, first_parameter: 0, allocation: 4096 })
}

/// The result and the first bad sector of each test, newest first.
fn results(bench: &mut Bench) -> Vec<(u8, u64)> {
    let page = log_page(bench, 0x10, 0);
    assert_eq!(page.len(), 404);
    let used = page[4..].chunks(20).filter(|entry| entry[4] != 0);
    used.map(|entry| (entry[4] & 0xf, field::get(entry, 8..=15))).collect()
}

#[test]
fn a_healthy_drive_of_any_kind_passes() {
    for keys in [CONVENTIONAL, SHINGLED, ZONED, "kind: drive-managed, capacity: 1GiB"] {
        let mut bench = Bench::new(keys);
        bench.put(0..4, 1).unwrap();
        start(&mut bench, ForegroundExtended).unwrap();
        start(&mut bench, BackgroundShort).unwrap();
        bench.idle(Time::seconds(61)).unwrap();
        assert_eq!(results(&mut bench), [(PASSED, NO_SECTOR); 2], "{keys}");
    }
}

#[test]
fn a_long_test_takes_the_time_to_read_the_drive_and_names_a_sector_that_a_short_one_misses() {
    // 500 GB take an hour and a half, at a mean of 93 MB/s.
    let mut bench = Bench::new("profile: desktop-7200");
    bench.inject("fault: unreadable, start: 400GB");
    start(&mut bench, ForegroundShort).unwrap();
    assert!((60.0..61.0).contains(&bench.drive_set.now().as_seconds_f64()));
    start(&mut bench, BackgroundExtended).unwrap();
    assert!(sense(start(&mut bench, BackgroundShort)).is(Sense::SELF_TEST_IN_PROGRESS));
    bench.idle(Time::seconds(2700)).unwrap();
    assert_eq!(results(&mut bench), [(IN_PROGRESS, NO_SECTOR), (PASSED, NO_SECTOR)]);
    let status = ask(&mut bench, Command::RequestSense { descriptors: false, allocation: 18 });
    assert_eq!((&status[12..14], status[15]), (&[4, 9][..], 0x80));
    assert!((0.48..0.53).contains(&(field::get(&status, 16..=17) as f64 / 65_536.0)), "{status:?}");
    bench.idle(Time::seconds(1800)).unwrap();
    assert_eq!(results(&mut bench)[0], (FAILED, 97_656_250));
    assert!(sense(start(&mut bench, ForegroundExtended)).is(Sense::SELF_TEST_FAILED));
    bench.put(97_656_250..97_656_251, 1).unwrap();
    start(&mut bench, ForegroundExtended).unwrap();
}

#[test]
fn a_test_gives_way_to_commands_and_ends_on_request_or_with_the_power() {
    let mut bench = Bench::new(CONVENTIONAL);
    assert!(sense(start(&mut bench, AbortBackground)).is(Sense::INVALID_FIELD));
    start(&mut bench, BackgroundExtended).unwrap();
    (0..200).for_each(|index| bench.put_fua(index * 9..index * 9 + 1, 1).unwrap());
    start(&mut bench, AbortBackground).unwrap();
    start(&mut bench, BackgroundExtended).unwrap();
    bench.drive_set.power_cut();
    assert_eq!(results(&mut bench), [(INTERRUPTED, NO_SECTOR), (ABORTED, NO_SECTOR)]);
    (0..25).for_each(|_| drop(start(&mut bench, ForegroundShort)));
    assert_eq!(results(&mut bench), [(PASSED, NO_SECTOR); 20]);
}

#[test]
fn every_listed_log_page_is_there_and_counts_what_happened() {
    for mut bench in [CONVENTIONAL, ZONED, "kind: drive-managed, capacity: 1GiB"].map(Bench::new) {
        for listed in log_page(&mut bench, 0, 0xff)[4..].chunks(2) {
            let page = log_page(&mut bench, listed[0], listed[1]);
            assert_eq!((page[0] & 0x3f, page[1]), (listed[0], listed[1]));
            assert_eq!(field::get(&page, 2..=3) as usize + 4, page.len());
        }
    }
    let mut bench = Bench::new(CONVENTIONAL);
    bench.inject("fault: unreadable, start: 8KiB");
    bench.get(0..4).unwrap_err();
    bench.idle(Time::seconds(600)).unwrap();
    bench.drive_set.power_cut();
    let mut last_byte = |page| *log_page(&mut bench, page, 0).last().unwrap();
    assert_eq!([last_byte(0x03), last_byte(0x05), last_byte(0x0e)], [1, 0, 2]);
    assert_eq!(field::get(&log_page(&mut bench, 0x15, 0), 8..=11), 10);
}

#[test]
fn a_zoned_drive_counts_the_writes_that_break_its_rules() {
    let mut bench = Bench::new(ZONED);
    for _ in 0..2 {
        bench.put(33..34, 1).unwrap_err();
    }
    let page = log_page(&mut bench, 0x14, 1);
    let counts = page[4..].chunks(12).map(|it| (it[1], field::get(it, 4..=11)));
    assert_eq!(counts.collect::<Vec<_>>(), [(0x05, 0), (0x09, 0), (0x0a, 2)]);
}
