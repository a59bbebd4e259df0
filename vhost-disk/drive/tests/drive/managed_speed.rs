//! How long drive-managed disks take, and how much they write.

use std::ops::Range;
use std::path::Path;

use smrlab_drive::Counters;
use smrlab_units::{Bytes, Extent, Lba, Sectors, Seed, Time};

use crate::bench::{Bench, spec};

const LAYERS: [&str; 3] = ["band-rewrite", "media-cache", "log"];
const ARCHIVE: &str = "profile: archive-8tb";
/// The real one would wait for hours.
const EAGER_ARCHIVE: &str = "profile: archive-8tb, idle_after: 500ms, idle_rate: 0";
/// Of 4096-byte sectors, in 64 bands.
const SMALL: &str = "kind: drive-managed, capacity: 64MiB, track_size: 64KiB, band_size: 1MiB";

fn measure(bench: &mut Bench, work: impl FnOnce(&mut Bench)) -> Counters {
    let before = bench.counters();
    work(bench);
    bench.counters().since(&before)
}

/// Writes `size` at each of `places`, which count in that size.
fn write(bench: &mut Bench, size: Bytes, places: impl Iterator<Item = u64>) -> Counters {
    let size = bench.sector_size().sectors_within(size);
    measure(bench, |bench| {
        places.for_each(|it| bench.write_dataless(Extent::new(Lba(size.0 * it), size)).unwrap());
    })
}

fn scatter(bench: &mut Bench, range: Bytes, draws: Range<u64>) -> Counters {
    write(bench, Bytes::kib(4), draws.map(|draw| Seed(7).with(draw).0 % (range.0 / 4096)))
}

fn rate(counters: Counters) -> f64 {
    counters.writes as f64 / counters.model_time.as_seconds_f64()
}

fn amplification(counters: Counters) -> f64 {
    counters.media_bytes_written.0 as f64 / counters.bytes_written.0 as f64
}

#[test]
fn the_archive_falls_off_its_cliff_where_the_real_one_does_and_recovers_in_a_pause() {
    let mut bench = Bench::new(EAGER_ARCHIVE);
    let fresh = scatter(&mut bench, Bytes::gib(8), 0..150_000);
    assert!((3000.0..3600.0).contains(&rate(fresh)), "{}", rate(fresh));
    assert_eq!(bench.drive_set.drive(0).cliff(), None);
    scatter(&mut bench, Bytes::gib(8), 150_000..200_000);
    let cliff = bench.drive_set.drive(0).cliff().unwrap();
    assert!(cliff.writes > 150_000 && cliff.at > fresh.model_time, "{cliff:?}");
    let full = scatter(&mut bench, Bytes::gib(8), 200_000..220_000);
    assert!((58.0..234.0).contains(&rate(full)), "{}", rate(full));
    let pause = measure(&mut bench, |bench| _ = bench.idle(Time::seconds(7200)).unwrap());
    assert!(pause.cleanings > 200 && pause.table_bytes < Bytes::kib(1), "{pause:?}");
    bench.drive_set.power_cut();
    assert!(rate(scatter(&mut bench, Bytes::gib(8), 0..5000)) > 3000.0);
    assert_eq!(bench.drive_set.drive(0).cliff(), Some(cliff));
}

#[test]
fn a_range_that_fits_the_map_has_no_cliff_however_often_the_ring_wraps() {
    let mut bench = Bench::new(&format!("{SMALL}, media_cache_size: 16MiB, map_entries: 200"));
    assert_eq!(scatter(&mut bench, Bytes::kib(512), 0..12_000).cleanings, 0);
}

#[test]
fn a_full_ring_is_a_cliff_too() {
    let mut bench = Bench::new(&format!("{SMALL}, media_cache_size: 4MiB"));
    scatter(&mut bench, Bytes::mib(64), 0..2000);
    // The ring holds 1,024 sectors, and a few writes find a spare band.
    assert!((1025..1050).contains(&bench.drive_set.drive(0).cliff().unwrap().writes));
}

#[test]
fn sequential_writes_run_at_the_mediums_rate_on_a_new_drive_and_on_a_full_one() {
    let mut conventional = Bench::new(&format!("{ARCHIVE}, kind: conventional"));
    let medium = rate(write(&mut conventional, Bytes::mib(1), 0..1024));
    for translation in LAYERS {
        let keys = format!("{ARCHIVE}, translation: {translation}, capacity: 1GiB, map_entries: 8");
        let mut bench = Bench::new(&keys);
        for pass in 0..3 {
            let done = write(&mut bench, Bytes::mib(1), 0..1024);
            assert!(rate(done) > 0.95 * medium, "{translation} {pass}: {} of {medium}", rate(done));
            assert_eq!((done.stalled_writes, done.cleanings), (0, 0), "{translation} {pass}");
        }
    }
}

#[test]
fn interleaved_streams_that_start_within_a_band_pass_the_cache_by() {
    let mut bench = Bench::new(&format!("{SMALL}, media_cache_size: 6MiB, map_entries: 2000"));
    let places = (0..3000).flat_map(|step| [77, 4100, 8000, 12_345].map(|start| start + step));
    let done = write(&mut bench, Bytes::kib(4), places);
    assert_eq!((done.stalled_writes, done.cleanings), (0, 0));
}

#[test]
fn a_command_waits_for_only_a_little_of_the_cleaning_that_it_interrupts() {
    let mut bench = Bench::new(EAGER_ARCHIVE);
    scatter(&mut bench, Bytes::mib(30), 0..1000);
    let short = measure(&mut bench, |bench| _ = bench.idle(Time::millis(400)).unwrap());
    let long = measure(&mut bench, |bench| _ = bench.idle(Time::millis(400)).unwrap());
    assert_eq!((short.cleanings, long.cleanings), (0, 1));
    let read = measure(&mut bench, |bench| drop(bench.get(1 << 30..(1 << 30) + 8).unwrap()));
    assert!(read.model_time < Time::millis(50), "{}", read.model_time);
}

fn skewed_amplification(keys: &str) -> f64 {
    let mut bench = Bench::new(&format!("{SMALL}, map_entries: 200, {keys}"));
    write(&mut bench, Bytes::mib(1), 0..64);
    let place = |draw| Seed(7).with(draw).0 % if draw % 10 == 0 { 4096 } else { 100 };
    write(&mut bench, Bytes::kib(16), (0..6000).map(place));
    amplification(write(&mut bench, Bytes::kib(16), (6000..12_000).map(place)))
}

#[test]
fn on_skewed_writes_the_log_writes_least_and_band_rewrite_by_far_the_most() {
    let [rewrite, cache, log] =
        LAYERS.map(|it| skewed_amplification(&format!("translation: {it}")));
    assert!(log < cache && cache * 3.0 < rewrite, "{log} {cache} {rewrite}");
}

#[test]
fn greedy_cleaning_writes_less_than_oldest_first() {
    for keys in ["translation: log", "translation: media-cache, media_cache_size: 1GiB"] {
        let [oldest, greedy] =
            ["oldest", "greedy"].map(|it| skewed_amplification(&format!("{keys}, cleaning: {it}")));
        assert!(greedy < oldest, "{keys}: {greedy} {oldest}");
    }
}

#[test]
fn trimmed_sectors_need_not_be_cleaned() {
    for translation in LAYERS {
        let [kept, trimmed] = [false, true].map(|trims| {
            let keys = format!("{SMALL}, translation: {translation}, map_entries: 100");
            let mut bench = Bench::new(&keys);
            write(&mut bench, Bytes::mib(1), 0..64);
            let unused = (0..64).map(|band| Extent::new(Lba(band * 256 + 64), Sectors(192)));
            bench.unmap(&unused.filter(|_| trims).collect::<Vec<_>>()).unwrap();
            let place = |draw| Seed(7).with(draw).0 % 64 * 64 + Seed(8).with(draw).0 % 16;
            write(&mut bench, Bytes::kib(16), (0..4000).map(place)).cleaned_bytes
        });
        assert!(trimmed * 2 < kept, "{translation}: {trimmed} {kept}");
    }
}

#[test]
fn partial_cleaning_shortens_the_longest_wait() {
    let [whole, partial] = ["4MiB", "128KiB"].map(|step| {
        let keys = "kind: drive-managed, translation: log, capacity: 256MiB, track_size: 128KiB";
        let mut bench = Bench::new(&format!("{keys}, band_size: 4MiB, cleaning_step: {step}"));
        write(&mut bench, Bytes::mib(1), 0..256);
        let mut one =
            |draw| write(&mut bench, Bytes::kib(64), [Seed(7).with(draw).0 % 4096].into_iter());
        (0..5000).map(|draw| one(draw).cleaned_bytes).max().unwrap()
    });
    assert!(partial < whole, "{partial} {whole}");
}

#[test]
fn wrong_keys_are_named() {
    for (keys, key) in [
        ("kind: conventional, band_size: 1MiB", "band_size"),
        ("kind: drive-managed, band_size: 4KiB", "band_size"),
        ("kind: drive-managed, track_size: 0", "track_size"),
        ("kind: drive-managed, track_size: 4KiB, band_size: 4KiB", "band_size"),
        ("kind: drive-managed, overlap: 0", "overlap"),
        ("kind: drive-managed, media_cache_size: 0", "media_cache_size"),
        ("kind: drive-managed, map_entries: 0", "map_entries"),
        ("kind: drive-managed, translation: log, log_levels: 0", "log_levels"),
        ("kind: drive-managed, translation: log, cleaning_step: 0", "cleaning_step"),
        ("kind: drive-managed, zone_size: 1MiB", "zone_size"),
    ] {
        assert_eq!(spec(keys).resolve(Path::new("")).unwrap_err().key(), key, "{keys}");
    }
}
