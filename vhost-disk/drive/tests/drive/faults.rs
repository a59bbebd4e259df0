//! Each fault, and each trigger.

use smrlab_drive::Drive;
use smrlab_scsi::{Command, Data, Envelope, Operator, Sense};
use smrlab_units::{Lba, Seed, Time};

use crate::bench::{Bench, CONVENTIONAL, SHINGLED, ZONED, config, extent, fault, sense};

fn written(keys: &str) -> Bench {
    let mut drive = Bench::new(keys);
    drive.put_fua(0..32, 1).unwrap();
    drive
}

#[test]
fn unreadable_sectors_heal_by_a_write_unless_told_not_to() {
    for keys in [CONVENTIONAL, SHINGLED, ZONED] {
        let mut drive = written(keys);
        drive.inject("fault: unreadable, start: 12KiB, length: 4KiB, heals: false");
        drive.inject("fault: unreadable, start: 8KiB, length: 12KiB");
        assert_eq!(drive.drive_set.drive(0).unfired_faults().len(), 2);
        assert_eq!(sense(drive.get(0..8)), Sense::UNRECOVERED_READ.at(Lba(2)));
        assert_eq!(drive.read_no_retry(Lba(0), &mut [0; 8 * 4096]).unwrap(), [2, 3, 4].map(Lba));
        drive.put_fua(0..32, 2).unwrap();
        assert_eq!(drive.marks(2..5), [Some(2), None, Some(2)]);
        assert!(drive.drive_set.drive(0).unfired_faults().is_empty());
        assert_eq!(drive.counters().damaged_reads, 0);
    }
}

#[test]
fn corruption_is_silent_and_lasts_until_a_write() {
    let mut drive = written(CONVENTIONAL);
    drive.inject("fault: corruption, start: 4KiB");
    let wrong = drive.get(1..2).unwrap();
    assert!(wrong != drive.pattern(1..2, 1) && wrong == drive.get(1..2).unwrap());
    assert_eq!(drive.marks([0, 2]), [Some(1); 2]);
    drive.put(1..2, 2).unwrap();
    assert_eq!(drive.mark(1), Some(2));
}

#[test]
fn lasting_faults_are_kept_in_the_image() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("drive");
    let drive = Bench::around(Drive::create(&path, config(CONVENTIONAL), Seed(1)).unwrap());
    drive.inject("fault: unreadable, start: 4KiB");
    drive.inject("fault: read-only");
    drop(drive);
    let mut drive = Bench::around(Drive::open(&path).unwrap());
    assert_eq!(drive.marks(0..3), [Some(0), None, Some(0)]);
    assert_eq!(sense(drive.put(5..6, 1)), Sense::WRITE_PROTECTED);
    drive.flush().unwrap();
}

#[test]
fn a_write_error_keeps_the_sectors_before_it() {
    let mut drive = Bench::new(ZONED);
    drive.inject("fault: write-error, zone: 2, start: 8KiB, times: 1");
    assert_eq!(sense(drive.put(33..36, 1)), Sense::UNALIGNED_WRITE.at(Lba(32)));
    assert_eq!(sense(drive.put(32..36, 1)), Sense::WRITE_ERROR.at(Lba(34)));
    drive.put(34..36, 2).unwrap();
    assert_eq!(drive.marks(32..36), [1, 1, 2, 2].map(Some));
}

#[test]
fn writes_are_lost_torn_or_misdirected_with_no_error() {
    let mut drive = written(CONVENTIONAL);
    drive.inject("fault: lost-write, start: 0");
    drive.inject("fault: torn-write, start: 8KiB, length: 8KiB");
    drive.inject("fault: misdirected-write, start: 16KiB, to: 40KiB");
    for sectors in [0..1, 2..4, 4..5] {
        drive.put(sectors, 2).unwrap();
    }
    assert_eq!(drive.marks(0..5), [1, 1, 2, 1, 1].map(Some));
    assert!(drive.get(10..11).unwrap() == drive.pattern(4..5, 2));
    assert_eq!((drive.counters().writes, drive.counters().faults_fired), (4, 3));
}

#[test]
fn a_write_lost_in_a_zone_still_moves_its_pointer() {
    let mut drive = Bench::new(ZONED);
    drive.inject("fault: lost-write, at_command: 2");
    (32..35).for_each(|sector| drive.put(sector..sector + 1, 1).unwrap());
    assert_eq!(drive.marks(32..35), [1, 0, 1].map(Some));
}

#[test]
fn a_lying_flush_leaves_writes_to_a_power_cut() {
    let mut drive = written(CONVENTIONAL);
    drive.inject("fault: lying-flush, at_command: 2");
    for sector in 0..2 {
        drive.put(sector..sector + 1, 2).unwrap();
        drive.flush().unwrap();
    }
    drive.drive_set.power_cut();
    assert_eq!(drive.marks(0..2), [Some(2), Some(1)]);
}

#[test]
fn a_slow_command_takes_its_delay() {
    let mut drive = written(CONVENTIONAL);
    drive.inject("fault: slow, delay: 5s, commands: reads");
    drive.put(0..1, 2).unwrap();
    assert!(drive.now().unwrap() < Time::seconds(1));
    assert_eq!(drive.mark(0), Some(2));
    assert!((Time::seconds(5)..Time::seconds(6)).contains(&drive.now().unwrap()));
}

#[test]
fn a_hung_command_does_nothing_and_ends_when_it_is_let_go() {
    let mut drive = written(CONVENTIONAL);
    drive.inject("fault: hang, at_command: 1");
    let (handle, data) = (drive.drive_set.drive(0), drive.pattern(0..1, 2));
    let write = Command::Write { extent: extent(0..1), force_unit_access: true };
    let (reply, ticket) = handle.begin(&Envelope::default().encode(&write), Data::ToDrive(&data));
    assert!(ticket.is_hung() && reply.sense == Some(Sense::TIMED_OUT));
    let waiting = std::thread::spawn(move || handle.finish(ticket));
    assert_eq!(drive.mark(0), Some(1));
    assert!(!waiting.is_finished());
    drive.drive_set.release_replies();
    waiting.join().unwrap();

    drive.inject("fault: hang, delay: 1ms");
    assert_eq!(sense(drive.flush()), Sense::TIMED_OUT);
}

#[test]
fn rewrites_wear_out_the_neighbours_that_are_not_refreshed() {
    let mut drive = written(CONVENTIONAL);
    drive.inject("fault: neighbour-damage, start: 40KiB, rewrites: 3, reach: 8KiB");
    (0..2).for_each(|_| drive.put(10..11, 2).unwrap());
    assert!(drive.marks(7..14).iter().all(Option::is_some));
    drive.put(9..11, 2).unwrap();
    assert_eq!(drive.marks(7..14), [Some(1), None, Some(2), Some(2), None, None, Some(1)]);
}

#[test]
fn a_write_outside_the_aim_refreshes_its_sectors_too() {
    let mut drive = written(CONVENTIONAL);
    drive.inject("fault: neighbour-damage, start: 40KiB, rewrites: 2, reach: 4KiB");
    for sector in [10, 11, 10] {
        drive.put(sector..sector + 1, 2).unwrap();
    }
    assert_eq!(drive.marks(9..12), [None, Some(2), Some(2)]);
}

#[test]
fn triggers_are_passed_in_turn() {
    let mut drive = written(CONVENTIONAL);
    drive.inject("fault: dead, at_mark: go, at_time: 10s, at_command: 2");
    drive.inject("fault: read-only, at_mark: never");
    let works = |drive: &mut Bench| [0; 3].map(|_| drive.flush().is_ok());
    assert_eq!(works(&mut drive), [true; 3]);
    smrlab_scsi::Client::mark(&mut drive, "go").unwrap();
    assert_eq!(works(&mut drive), [true; 3]);
    drive.idle(Time::seconds(10)).unwrap();
    assert_eq!(works(&mut drive), [true, false, false]);
    assert_eq!(drive.drive_set.marks(), ["go"]);
    let unfired = drive.drive_set.drive(0).unfired_faults();
    assert_eq!(unfired, ["{fault: read-only, at_mark: \"never\"} was never triggered"]);
}

#[test]
fn a_rate_draws_by_the_sector_and_not_by_the_order() {
    let failing = |order: &mut dyn Iterator<Item = u64>| {
        let keys = "faults: {inject: [{fault: write-error, rate: 10%}]}";
        let mut drive = Bench::new(&format!("{CONVENTIONAL}, {keys}"));
        let mut failed: Vec<_> = order.filter(|&at| drive.put(at..at + 1, 1).is_err()).collect();
        failed.sort_unstable();
        failed
    };
    let failed = failing(&mut (0..1000));
    assert!((70..130).contains(&failed.len()));
    assert_eq!(failed, failing(&mut (0..1000).rev()));
}

#[test]
fn a_power_cut_leaves_a_prefix_of_each_zone() {
    let mut outcomes = std::collections::BTreeSet::new();
    for seed in 0..60 {
        let mut drive = Bench::seeded(ZONED, seed);
        drive.inject("fault: power-cut, commands: flushes");
        assert!(drive.drive_set.may_cut_power());
        for sector in (0..4).flat_map(|offset| [32 + offset, 48 + offset]) {
            drive.put(sector..sector + 1, 1).unwrap();
        }
        assert_eq!(sense(drive.flush()), Sense::NO_POWER);
        assert!(
            drive.drive_set.is_off()
                && drive.get(0..1).is_err()
                && !drive.drive_set.may_cut_power()
        );
        drive.drive_set.power_cut();
        outcomes.insert([32, 48].map(|zone| {
            let marks = drive.marks(zone..zone + 4);
            let kept = marks.iter().take_while(|&&mark| mark == Some(1)).count();
            assert!(marks[kept..].iter().all(|&mark| mark == Some(0)));
            drive.put(zone + kept as u64..zone + 8, 2).unwrap();
            kept
        }));
    }
    assert!(outcomes.len() > 10, "{outcomes:?}");
}

#[test]
fn a_half_done_shingled_write_damages_its_neighbours() {
    let torn = (0..20).filter(|&seed| {
        let mut drive = Bench::seeded(SHINGLED, seed);
        drive.put_fua(0..64, 1).unwrap();
        drive.inject("fault: power-cut, at_command: 1");
        drive.put(0..16, 2).unwrap_err();
        drive.drive_set.power_cut();
        let marks = drive.marks(0..40);
        let done = marks.iter().take_while(|&&mark| mark == Some(2)).count();
        let lost: Vec<_> = (0..40).filter(|&sector| marks[sector].is_none()).collect();
        assert_eq!(lost, Vec::from_iter(if done == 0 { 0..0 } else { done.max(7)..done + 16 }));
        (1..16).contains(&done)
    });
    assert!(torn.count() > 10);
}

#[test]
fn a_composite_operation_that_is_cut_short_needs_its_battery() {
    for (battery, mark) in [(true, Some(1)), (false, None)] {
        let mut drive = Bench::new(&format!("{CONVENTIONAL}, battery: {battery}"));
        drive.inject("fault: power-cut, at_command: 1");
        let data = drive.pattern(0..1, 1);
        drive.composite(Operator::Xor, Lba(0), &data).unwrap_err();
        drive.drive_set.power_cut();
        assert_eq!(drive.mark(0), mark);
    }
}

#[test]
fn a_fault_that_makes_no_sense_is_refused_with_the_reason() {
    for (keys, words) in [
        ("fault: slow", "needs `delay`"),
        ("fault: dead, delay: 1s", "takes no `delay`"),
        ("fault: unreadable", "needs `start`"),
        ("fault: unreadable, start: 16MiB", "passes the end of the drive"),
        ("fault: offline-zone, zone: 1", "has no zones"),
        ("fault: hang, at_command: 0", "above 0"),
        ("fault: lying-flush, start: 0", "whole drive"),
        ("fault: lost-write, commands: reads", "its own `commands`"),
        ("fault: misdirected-write, to: 1GiB", "past the end"),
    ] {
        let error = fault(keys).check(&config(CONVENTIONAL)).unwrap_err().to_string();
        assert!(error.contains(words), "{keys}: {error}");
    }
}
