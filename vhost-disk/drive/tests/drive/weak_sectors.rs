//! Seeded soft and hard failures, and zero forcing.

use smrlab_drive::Drive;
use smrlab_scsi::{Command, Data, ModeForm, Sense, ZeroTail};
use smrlab_units::{Lba, Seed, Time};

use crate::bench::{Bench, CONVENTIONAL, config, sense};

fn keys() -> String {
    format!("{CONVENTIONAL}, faults: {{soft_failure_rate: 2%, retry_time: 1s}}")
}

fn failures(drive: &mut Bench, start: u64, count: usize) -> Vec<Lba> {
    drive.read_no_retry(Lba(start), &mut vec![0; count * 4096]).unwrap()
}

#[test]
fn sectors_fail_at_the_rate_and_afresh_on_each_pass() {
    let mut drive = Bench::new(&keys());
    let passes: Vec<_> = (0..5).map(|_| failures(&mut drive, 0, 4096)).collect();
    let failed = passes.concat().len();
    assert!((330..490).contains(&failed), "{failed} of 20,480");
    assert!(passes[0].iter().filter(|sector| passes[1].contains(sector)).count() < 10);
    assert_eq!((drive.counters().soft_failures, drive.counters().retries), (failed as u64, 0));
}

#[test]
fn draws_depend_on_the_seed_and_not_on_the_order_of_reads() {
    let whole = failures(&mut Bench::new(&keys()), 0, 2000);
    let mut drive = Bench::new(&keys());
    failures(&mut drive, 3000, 500);
    let second_half = failures(&mut drive, 1000, 1000);
    assert_eq!([failures(&mut drive, 0, 1000), second_half].concat(), whole);
    assert_ne!(failures(&mut Bench::seeded(&keys(), 2), 0, 2000), whole);
}

#[test]
fn an_ordinary_read_gets_the_data_and_pays_for_each_retry() {
    let mut drive = Bench::new(&keys());
    drive.put_fua(0..1000, 1).unwrap();
    assert_eq!(drive.drive_set.drive(0).unfired_faults().len(), 1);
    let start = drive.now().unwrap();
    assert!(drive.get(0..1000).unwrap() == drive.pattern(0..1000, 1));
    let (spent, retries) = (drive.now().unwrap() - start, drive.counters().retries);
    assert!(retries > 0 && retries == drive.counters().soft_failures);
    assert!((Time::seconds(retries)..Time::seconds(retries + 1)).contains(&spent), "{spent}");
    assert!(drive.drive_set.drive(0).unfired_faults().is_empty());
}

#[test]
fn a_reopened_image_goes_on_with_the_next_draws() {
    let mut uninterrupted = Bench::new(&keys());
    failures(&mut uninterrupted, 0, 1000);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("drive");
    let mut drive = Bench::around(Drive::create(&path, config(&keys()), Seed(1)).unwrap());
    failures(&mut drive, 0, 1000);
    drive.drive_set.close().unwrap();
    drop(drive);
    let mut drive = Bench::around(Drive::open(&path).unwrap());
    assert_eq!(failures(&mut drive, 0, 1000), failures(&mut uninterrupted, 0, 1000));
}

/// Sectors of ones that end in `zeroes` zero bytes.
fn with_tails(drive: &mut Bench, zeroes: usize, count: usize) {
    let sector = [vec![1; 4096 - zeroes], vec![0; zeroes]].concat();
    drive.write(Lba(0), &sector.repeat(count)).unwrap();
}

#[test]
fn a_zero_tail_fails_at_the_rate_that_the_drive_reports() {
    for (forcing, zeroes, tail) in [
        (true, 255, ZeroTail::None),
        (true, 256, ZeroTail::B256),
        (true, 600, ZeroTail::B512),
        (false, 1024, ZeroTail::None),
    ] {
        let faults = format!("soft_failure_rate: 0.5, zero_forcing: {forcing}");
        let mut drive = Bench::new(&format!("{CONVENTIONAL}, faults: {{{faults}}}"));
        with_tails(&mut drive, zeroes, 4000);
        let rate = 0.5f64.powf(1.0 + tail.bytes().0 as f64 / 192.0);
        assert!((drive.error_rates().unwrap().soft.of(tail).get() - rate).abs() < 1e-12);
        let failed = failures(&mut drive, 0, 4000).len() as f64;
        assert!((failed / 4000.0 / rate - 1.0).abs() < 0.15, "{zeroes}: {failed}");
        assert_eq!(drive.counters().wrong_guesses, 0);
    }
}

#[test]
fn a_drive_can_choose_the_measured_table_by_name() {
    let rate = |table: &str| {
        let faults = format!("soft_failure_rate: 1.56e-2, zero_tail_table: {table}");
        let mut drive = Bench::new(&format!("{CONVENTIONAL}, faults: {{{faults}}}"));
        drive.error_rates().unwrap().soft.of(ZeroTail::B512).get()
    };
    assert!((rate("ldpc") / 3.39e-8 - 1.0).abs() < 1e-9);
    assert!((rate("fit") / 1.56e-2_f64.powf(1.0 + 512.0 / 192.0) - 1.0).abs() < 1e-9);
    assert_eq!([rate("[]"), rate("null")], [rate("fit"); 2]);
}

#[test]
fn noise_near_the_threshold_misleads_the_drive_half_the_time() {
    for recovers in [true, false] {
        let faults = format!("raw_bit_error_rate: 0.1, try_other_classes: {recovers}");
        let mut drive = Bench::new(&format!("{CONVENTIONAL}, faults: {{{faults}}}"));
        with_tails(&mut drive, 256, 1000);
        let failed = failures(&mut drive, 0, 1000).len() as u64;
        let wrong = drive.counters().wrong_guesses;
        assert!((440..560).contains(&wrong), "{wrong}");
        assert_eq!(failed, if recovers { 0 } else { wrong });
    }
}

#[test]
fn a_weak_region_has_its_own_rate() {
    let regions = "weak_regions: [{start: 40KiB, length: 8KiB, soft_failure_rate: 1}]";
    let mut drive = Bench::new(&format!("{CONVENTIONAL}, faults: {{{regions}}}"));
    assert_eq!(failures(&mut drive, 0, 50), [Lba(10), Lba(11)]);
    let rates = drive.error_rates().unwrap();
    assert_eq!((rates.soft.highest().get(), rates.weakest().highest().get()), (0.0, 1.0));
}

#[test]
fn a_hard_failure_survives_retries_but_not_a_rewrite() {
    let mut drive = Bench::new(&format!("{CONVENTIONAL}, faults: {{hard_failure_rate: 2%}}"));
    drive.put(0..2000, 1).unwrap();
    let failed = failures(&mut drive, 0, 2000);
    assert!((25..60).contains(&failed.len()) && failed == failures(&mut drive, 0, 2000));
    assert_eq!(sense(drive.get(0..2000)), Sense::UNRECOVERED_READ.at(failed[0]));
    drive.put(0..2000, 2).unwrap();
    assert!(failures(&mut drive, 0, 2000).iter().filter(|it| failed.contains(it)).count() < 5);
}

#[test]
fn the_error_recovery_page_bounds_the_retries() {
    let mut drive = Bench::new(&format!("{CONVENTIONAL}, faults: {{soft_failure_rate: 1}}"));
    for (count, limit_ms, stops_at) in [(0, 0, 0), (5, 70, 3)] {
        let page = [1, 10, 0, count, 0, 0, 0, 0, 0, 0, 0, limit_ms];
        let select = Command::ModeSelect { form: ModeForm::Six, length: 16 };
        drive.execute(select, Data::ToDrive(&[&[0; 4][..], &page].concat())).unwrap();
        assert_eq!(drive.mode_page(1).unwrap().unwrap(), page);
        assert_eq!(sense(drive.get(0..8)), Sense::RETRIES_EXHAUSTED.at(Lba(stops_at)));
    }
    drive.drive_set.power_cut();
    drive.get(0..8).unwrap();
}
