//! Seeded soft failures.

use smrlab_drive::Drive;
use smrlab_units::{Lba, Seed, Time};

use crate::bench::{Bench, CONVENTIONAL, config};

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
    drive.force(0..1000, 1).unwrap();
    assert_eq!(drive.rack.bay(0).unfired_faults().len(), 1);
    let start = drive.now().unwrap();
    assert!(drive.get(0..1000).unwrap() == drive.pattern(0..1000, 1));
    let (spent, retries) = (drive.now().unwrap() - start, drive.counters().retries);
    assert!(retries > 0 && retries == drive.counters().soft_failures);
    assert!((Time::seconds(retries)..Time::seconds(retries + 1)).contains(&spent), "{spent}");
    assert!(drive.rack.bay(0).unfired_faults().is_empty());
}

#[test]
fn a_reopened_image_goes_on_with_the_next_draws() {
    let mut uninterrupted = Bench::new(&keys());
    failures(&mut uninterrupted, 0, 1000);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("drive");
    let mut drive = Bench::around(Drive::create(&path, config(&keys()), Seed(1)).unwrap());
    failures(&mut drive, 0, 1000);
    drive.rack.close().unwrap();
    drop(drive);
    let mut drive = Bench::around(Drive::open(&path).unwrap());
    assert_eq!(failures(&mut drive, 0, 1000), failures(&mut uninterrupted, 0, 1000));
}
