//! What the batches and the cleaner of `media-cache` cost.

use smrlab_units::{Bytes, Time};

use crate::bench::{Bench, extent};
use crate::load::{Load, Verb};

const DRIVE: &str = "profile: archive-8tb, capacity: 64GiB, media_cache_size: 512MiB";
const RANGE: Bytes = Bytes::gib(64);
const CACHED: Load = Load::new(Verb::Write, Bytes::kib(4), 1);
const FORCED: Load = Load::new(Verb::ForcedWrite, Bytes::kib(4), 1);

fn bytes_percent(bench: &Bench) -> f64 {
    bench.drive_set.drive(0).cache_fill().unwrap().bytes_percent()
}

#[test]
fn a_synchronous_write_takes_the_time_and_the_room_of_a_whole_batch() {
    let keys = format!("{DRIVE}, max_batches: 1000");
    // The milliseconds for each of 200 writes, and the share of the ring that they take.
    let cost = |keys: &str, load: Load, flushes: bool| {
        let mut bench = Bench::new(keys);
        let start = bench.drive_set.now();
        if flushes {
            for offset in load.random(RANGE).take(200) {
                load.run(&mut bench, [offset].into_iter());
                bench.flush().unwrap();
            }
        } else {
            load.run(&mut bench, load.random(RANGE).take(200));
        }
        ((bench.drive_set.now() - start).as_millis_f64() / 200.0, bytes_percent(&bench))
    };
    for (time, room) in [
        cost(&keys, FORCED, false),
        cost(&keys, CACHED, true),
        cost(&format!("{keys}, write_cache: false"), CACHED, false),
    ] {
        assert!((20.0..31.0).contains(&time) && (19.0..20.1).contains(&room), "{time} {room}");
    }
    let (time, room) = cost(&keys, CACHED, false);
    assert!(time < 0.35 && room < 0.3, "{time} {room}");
    let (time, room) = cost(&keys, Load { depth: 20, ..FORCED }, false);
    assert!(time < 2.0 && room < 1.3, "queued together: {time} {room}");
}

#[test]
fn a_flush_with_nothing_new_costs_no_batch() {
    let mut bench = Bench::new(DRIVE);
    FORCED.run(&mut bench, FORCED.random(RANGE).take(3));
    let start = bench.drive_set.now();
    bench.flush().unwrap();
    assert!(bench.drive_set.now() - start < Time::millis(1));
}

#[test]
fn no_write_waits_long_however_many_entries_a_band_has() {
    for range in [Bytes::mib(200), Bytes::gib(2), RANGE] {
        let mut bench = Bench::new(&format!("{DRIVE}, map_entries: 12000"));
        let timings = CACHED.run(&mut bench, CACHED.random(range).take(18_000));
        assert!(bench.counters().stalled_writes > 50, "{range}");
        assert!(timings.quantile(1.0) < 2000.0, "{range}: {}", timings.quantile(1.0));
    }
}

#[test]
fn entries_that_a_rewrite_leaves_in_the_cache_keep_their_data() {
    let keys = "kind: drive-managed, capacity: 4MiB, track_size: 16KiB, band_size: 256KiB, streams: 0, \
        map_entries: 24, cleaning_entries: 3";
    let (mut bench, mut marks) = (Bench::new(keys), [0; 128]);
    for round in 0..600_u64 {
        let (start, mark) = (round * 37 % 126, (round % 250) as u8 + 1);
        let end = start + 1 + round % 2;
        if round % 11 == 0 {
            bench.unmap(&[extent(start..end)]).unwrap();
        } else {
            bench.put(start..end, mark).unwrap();
        }
        marks[start as usize..end as usize].fill(if round % 11 == 0 { 0 } else { mark });
        if round % 50 == 49 {
            bench.flush().unwrap();
            bench.drive_set.power_cut();
            assert_eq!(bench.marks(0..128), marks.map(Some), "{round}");
        }
    }
    assert!(bench.counters().cleanings > 50);
}

#[test]
fn idle_cleaning_keeps_to_its_delay_and_its_rate_and_a_command_starts_the_delay_again() {
    let mut bench =
        Bench::new(&format!("{DRIVE}, streams: 0, idle_after: 100s, idle_rate: 100KiB"));
    let load = Load::new(Verb::Write, Bytes::kib(1000), 1);
    load.run(&mut bench, (0..20).map(|index| Bytes::kib(37_120) * (index * 9)));
    let cleanings_after = |bench: &mut Bench, seconds| {
        bench.idle(Time::seconds(seconds)).unwrap();
        bench.counters().cleanings
    };
    assert_eq!([99, 2, 44].map(|seconds| cleanings_after(&mut bench, seconds)), [0, 1, 5]);
    bench.get(0..8).unwrap();
    assert_eq!([99, 2, 500].map(|seconds| cleanings_after(&mut bench, seconds)), [5, 6, 20]);
}

#[test]
fn a_short_pause_finishes_the_cleaning_that_writes_have_begun() {
    let mut bench = Bench::new(&format!("{DRIVE}, map_entries: 2000"));
    let mut offsets = CACHED.random(Bytes::mib(200));
    CACHED.run_while(&mut bench, &mut offsets, |it| it.counters().stalled_writes == 0);
    bench.idle(Time::seconds(10)).unwrap();
    CACHED.run(&mut bench, offsets.take(300));
    assert_eq!(bench.counters().stalled_writes, 1);
}
