//! How full a drive-managed disk says that its persistent cache is.

use smrlab_drive::{CacheFill, Drive, DriveSet};
use smrlab_scsi::Client;
use smrlab_units::{Seed, Time};

use crate::bench::{Bench, CONVENTIONAL, config, extent};

/// A ring of 1,000 sectors, a map of 100 entries, and bands of 256 sectors.
const SMALL: &str = "kind: drive-managed, capacity: 64MiB, track_size: 16KiB, band_size: 1MiB, \
    media_cache_size: 4000KiB, map_entries: 100";

/// Writes `length` sectors into each of the first `count` places, two to a band.
fn scatter(client: &mut Client, count: u64, length: u64) {
    for start in (0..count).map(|index| index * 128 + 1) {
        client.write_dataless(extent(start..start + length)).unwrap();
    }
}

fn fill(bench: &Bench) -> CacheFill {
    bench.drive_set.drive(0).cache_fill().unwrap()
}

#[test]
fn the_fill_is_the_larger_of_the_shares_of_entries_and_of_bytes() {
    for (length, bytes, larger) in [(1, 3.0, 30.0), (20, 60.0, 60.0)] {
        let mut bench = Bench::new(SMALL);
        scatter(&mut bench, 30, length);
        let fill = fill(&bench);
        assert_eq!((fill.entries_percent(), fill.bytes_percent()), (30.0, bytes));
        assert_eq!((fill.percent(), fill.peak_percent()), (larger, larger));
        assert!(bench.counters().metrics().contains(&("drive.cache_percent", larger)));
    }
}

#[test]
fn the_peak_outlasts_idle_cleaning_and_a_power_cut_and_the_history_shows_both() {
    let mut bench = Bench::new(SMALL);
    bench.drive_set.keep_history();
    scatter(&mut bench, 40, 1);
    bench.idle(Time::seconds(60)).unwrap();
    bench.drive_set.power_cut();
    assert_eq!((fill(&bench).percent(), fill(&bench).peak_percent()), (0.0, 40.0));
    let samples = bench.drive_set.history().cache;
    let (last, before) = samples.split_last().unwrap();
    assert!(last.percent == 0.0 && before.iter().all(|it| it.percent > 0.0), "{samples:?}");
    assert!(before.last().unwrap().time < Time::seconds(1), "{samples:?}");
}

#[test]
fn the_peak_is_100_exactly_when_a_write_has_waited() {
    for (count, length) in [(95, 1), (105, 1), (32, 30), (35, 30)] {
        let mut bench = Bench::new(SMALL);
        scatter(&mut bench, count, length);
        let has_waited = bench.drive_set.drive(0).cliff().is_some();
        assert_eq!(has_waited, count > 100 || count * length > 1000);
        assert_eq!(fill(&bench).peak_percent() == 100.0, has_waited);
    }
}

#[test]
fn a_set_reports_its_fullest_drive_and_other_kinds_have_no_such_cache() {
    let drive = |keys| Drive::temporary(config(keys), Seed(1)).unwrap();
    let drives = DriveSet::new([SMALL, SMALL, CONVENTIONAL].map(drive).into());
    for (index, count) in [(0, 10), (1, 25), (2, 30)] {
        scatter(&mut Client::connect(drives.drive(index)).unwrap(), count, 1);
    }
    assert_eq!(drives.counters().cache_fill.percent(), 25.0);
    assert_eq!(drives.drive(2).cache_fill(), None);
}
