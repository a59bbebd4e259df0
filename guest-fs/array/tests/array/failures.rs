//! Bad sectors, failed writes, dead drives and power cuts.
//!
//! Stripe 0 has its data on the first drives and its parity on the last, in their sectors 8 to 15.

use smrlab_array::{ArrayRequest, Error, Update};
use smrlab_scsi::Tag;
use smrlab_units::Lba;

use crate::env::{SMALL, SWEEP, TestEnv, UPDATES, config};

fn filled(parities: usize, update: Update) -> TestEnv {
    let mut env = TestEnv::new(SMALL, 5, 1, config(parities, update));
    env.fill();
    env
}

#[test]
fn bad_sectors_in_different_rows_are_decoded_and_written_again() {
    let mut env = filled(1, Update::Composite);
    for (drive, sector) in [(0, 9), (1, 10), (4, 11)] {
        env.faults[drive].lock().unwrap().unreadable.insert(Lba(sector));
    }
    assert!(env.read(0..8).unwrap() == env.expected[..4096]);
    let statistics = env.array.take_statistics();
    assert_eq!((statistics.degraded_reads, statistics.repaired_sectors), (1, 3));
    assert!(env.faults.iter().all(|faults| faults.lock().unwrap().unreadable.is_empty()));
    assert_eq!(env.mismatches(), 0);
}

#[test]
fn two_bad_sectors_in_one_row_lose_only_that_row() {
    let mut env = filled(1, Update::Composite);
    (0..2).for_each(|drive| env.faults[drive].lock().unwrap().unreadable.extend([Lba(9)]));
    assert!(matches!(env.read(0..8), Err(Error::Lost(_))));
    assert!(env.read(2..9).unwrap() == env.expected[1024..4608]);
    env.write(0..32).unwrap();
    assert!(env.is_intact());
}

#[test]
fn a_small_write_survives_a_fault_in_any_sector_that_it_touches() {
    let cases = UPDATES.into_iter().flat_map(|it| [0, 1, 6, 7].map(|drive| (it, drive)));
    for ((update, drive), flaw) in cases.flat_map(|case| [0, 1, 2].map(|flaw| (case, flaw))) {
        let mut env = TestEnv::new(SMALL, 8, 0, config(2, update));
        env.fill();
        {
            let faults = &mut *env.faults[drive].lock().unwrap();
            let kinds = [&mut faults.unreadable, &mut faults.misreported, &mut faults.unwritable];
            kinds.into_iter().nth(flaw).unwrap().extend([Lba(8), Lba(15)]);
        }
        env.write(6..10).unwrap();
        let case = format!("{update:?}, drive {drive}, flaw {flaw}");
        let failed = env.array.member_drives().iter().filter(|drive| drive.is_none()).count();
        assert_eq!(failed, usize::from(flaw == 2), "{case}");
        assert_eq!(env.mismatches(), 0, "{case}");
        env.kill(2);
        assert!(env.is_intact(), "{case}");
    }
}

#[test]
fn a_drive_that_missed_a_write_is_not_trusted_after_a_power_cut() {
    let mut env = filled(1, Update::ReadModifyWrite);
    env.faults[0].lock().unwrap().unwritable.insert(Lba(8));
    env.write(0..1).unwrap();
    env.run(ArrayRequest::Flush).unwrap();
    env.power_cut();
    assert_eq!(env.array.member_drives()[0], None);
    assert!(env.is_intact());
}

#[test]
fn one_death_too_many_fails_requests_instead_of_inventing_data() {
    let mut env = filled(1, Update::Composite);
    env.kill(0);
    env.kill(1);
    assert!(matches!(env.read(0..1), Err(Error::TooManyFailed { failed: 2, parities: 1 })));
    assert!(env.read(16..24).unwrap() == env.expected[8192..12_288]);
    assert!(matches!(env.write(16..24), Err(Error::TooManyFailed { .. })));
    assert!(matches!(env.array.rebuild(5, &SWEEP, |_, _| ()), Err(Error::TooManyFailed { .. })));
}

#[test]
fn a_rebuild_that_fails_leaves_the_spare_out() {
    let mut env = filled(1, Update::Composite);
    env.kill(0);
    env.faults[5].lock().unwrap().unwritable.insert(Lba(100));
    assert!(matches!(env.array.rebuild(5, &SWEEP, |_, _| ()), Err(Error::Drive(_))));
    assert_eq!(env.array.member_drives()[0], None);
    assert!(env.is_intact());
}

#[test]
fn a_power_cut_in_a_write_endangers_its_neighbours_until_a_resync() {
    for resync in [false, true] {
        let keys = format!("{SMALL}, write_cache: false");
        let mut env = TestEnv::new(&keys, 5, 0, config(1, Update::ControllerXor));
        env.fill();
        // The first round writes the data, and the parity would follow in the second.
        let write = env.next_write(0..2);
        env.array.submit(Tag(0), write).unwrap();
        env.power_cut();
        if resync {
            assert_eq!(env.mismatches(), 2);
        }
        env.kill(1);
        assert_eq!(env.read(8..16).unwrap() == env.expected[4096..8192], resync);
    }
}
