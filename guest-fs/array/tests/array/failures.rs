//! Bad sectors, failed writes, dead drives and power cuts.
//!
//! Stripe 0 has its data on the first drives and its parity on the last, in their sectors 8 to 15.

use smrlab_array::{ArrayRequest, Error, Update};
use smrlab_scsi::Tag;
use smrlab_units::Lba;

use crate::bench::{Bench, SMALL, SWEEP, UPDATES, design};

fn filled(parities: usize, update: Update) -> Bench {
    let mut bench = Bench::new(SMALL, 5, 1, design(parities, update));
    bench.fill();
    bench
}

#[test]
fn bad_sectors_in_different_rows_are_decoded_and_written_again() {
    let mut bench = filled(1, Update::Composite);
    for (drive, sector) in [(0, 9), (1, 10), (4, 11)] {
        bench.flaws[drive].lock().unwrap().unreadable.insert(Lba(sector));
    }
    assert!(bench.read(0..8).unwrap() == bench.expected[..4096]);
    let statistics = bench.array.take_statistics();
    assert_eq!((statistics.degraded_reads, statistics.repaired_sectors), (1, 3));
    assert!(bench.flaws.iter().all(|flaws| flaws.lock().unwrap().unreadable.is_empty()));
    assert_eq!(bench.mismatches(), 0);
}

#[test]
fn two_bad_sectors_in_one_row_lose_only_that_row() {
    let mut bench = filled(1, Update::Composite);
    (0..2).for_each(|drive| bench.flaws[drive].lock().unwrap().unreadable.extend([Lba(9)]));
    assert!(matches!(bench.read(0..8), Err(Error::Lost(_))));
    assert!(bench.read(2..9).unwrap() == bench.expected[1024..4608]);
    bench.write(0..32).unwrap();
    assert!(bench.is_intact());
}

#[test]
fn a_small_write_survives_a_flaw_in_any_sector_that_it_touches() {
    let cases = UPDATES.into_iter().flat_map(|it| [0, 1, 6, 7].map(|drive| (it, drive)));
    for ((update, drive), flaw) in cases.flat_map(|case| [0, 1, 2].map(|flaw| (case, flaw))) {
        let mut bench = Bench::new(SMALL, 8, 0, design(2, update));
        bench.fill();
        {
            let flaws = &mut *bench.flaws[drive].lock().unwrap();
            let kinds = [&mut flaws.unreadable, &mut flaws.misreported, &mut flaws.unwritable];
            kinds.into_iter().nth(flaw).unwrap().extend([Lba(8), Lba(15)]);
        }
        bench.write(6..10).unwrap();
        let case = format!("{update:?}, drive {drive}, flaw {flaw}");
        let failed = bench.array.roster().iter().filter(|drive| drive.is_none()).count();
        assert_eq!(failed, usize::from(flaw == 2), "{case}");
        assert_eq!(bench.mismatches(), 0, "{case}");
        bench.kill(2);
        assert!(bench.is_intact(), "{case}");
    }
}

#[test]
fn a_drive_that_missed_a_write_is_not_trusted_after_a_power_cut() {
    let mut bench = filled(1, Update::ReadModifyWrite);
    bench.flaws[0].lock().unwrap().unwritable.insert(Lba(8));
    bench.write(0..1).unwrap();
    bench.run(ArrayRequest::Flush).unwrap();
    bench.power_cut();
    assert_eq!(bench.array.roster()[0], None);
    assert!(bench.is_intact());
}

#[test]
fn one_death_too_many_fails_requests_instead_of_inventing_data() {
    let mut bench = filled(1, Update::Composite);
    bench.kill(0);
    bench.kill(1);
    assert!(matches!(bench.read(0..1), Err(Error::TooManyFailed { failed: 2, parities: 1 })));
    assert!(bench.read(16..24).unwrap() == bench.expected[8192..12_288]);
    assert!(matches!(bench.write(16..24), Err(Error::TooManyFailed { .. })));
    assert!(matches!(bench.array.rebuild(5, &SWEEP, |_, _| ()), Err(Error::TooManyFailed { .. })));
}

#[test]
fn a_rebuild_that_fails_leaves_the_spare_out() {
    let mut bench = filled(1, Update::Composite);
    bench.kill(0);
    bench.flaws[5].lock().unwrap().unwritable.insert(Lba(100));
    assert!(matches!(bench.array.rebuild(5, &SWEEP, |_, _| ()), Err(Error::Drive(_))));
    assert_eq!(bench.array.roster()[0], None);
    assert!(bench.is_intact());
}

#[test]
fn a_power_cut_in_a_write_endangers_its_neighbours_until_a_resync() {
    for resync in [false, true] {
        let keys = format!("{SMALL}, write_cache: false");
        let mut bench = Bench::new(&keys, 5, 0, design(1, Update::ControllerXor));
        bench.fill();
        // The first round writes the data, and the parity would follow in the second.
        let write = bench.next_write(0..2);
        bench.array.submit(Tag(0), write).unwrap();
        bench.power_cut();
        if resync {
            assert_eq!(bench.mismatches(), 2);
        }
        bench.kill(1);
        assert_eq!(bench.read(8..16).unwrap() == bench.expected[4096..8192], resync);
    }
}
