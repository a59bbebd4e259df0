//! The built-in profiles against published measurements of their drives. With `--nocapture`, the
//! tests print the figures that the manual gives.

use smrlab_units::{Bytes, Extent, Lba, Sectors, Time};

use crate::bench::Bench;
use crate::load::{Load, Verb};

const SMALL: Load = Load::new(Verb::Write, Bytes::kib(4), 1);
const LARGE: Load = Load::new(Verb::Write, Bytes::mib(1), 64);
const WHOLE: Bytes = Bytes(8_000_000_000_000);

fn drive(profile: &str) -> Bench {
    Bench::new(&format!("profile: {profile}"))
}

fn show(what: &str, real: f64, model: f64) {
    println!("{what}: real {real}, model {model:.3}, {:+.0}%", 100.0 * (model / real - 1.0));
}

#[track_caller]
fn check(what: &str, real: f64, model: f64, factor: f64) {
    show(what, real, model);
    assert!((real / factor..=real * factor).contains(&model), "{what}: {model}, and not {real}");
}

fn before_cliff(bench: &Bench) -> bool {
    bench.drive_set.drive(0).cliff().is_none()
}

#[test]
fn the_archive_stalls_as_the_real_one_does() {
    for (range, [writes, median, p99, longest, stalls]) in [
        (Bytes::gib(8), [35_489.0, 0.105, 111.0, 2072.0, 1522.0]),
        (Bytes::gib(4096), [1327.0, 243.0, 483.0, 516.0, 1241.0]),
    ] {
        let (mut bench, mut offsets) = (drive("archive-8tb"), SMALL.random(range));
        let until = |seconds| move |bench: &Bench| bench.drive_set.now() < Time::seconds(seconds);
        SMALL.run_while(&mut bench, &mut offsets, until(180));
        let logged = SMALL.run_while(&mut bench, &mut offsets, until(480));
        check(&format!("{range}: writes"), writes, logged.commands.len() as f64, 1.2);
        show(&format!("{range}: median"), median, logged.quantile(0.5));
        check(&format!("{range}: p99"), p99, logged.quantile(0.99), 1.5);
        check(&format!("{range}: longest"), longest, logged.quantile(1.0), 2.0);
        check(
            &format!("{range}: stalls"),
            stalls,
            logged.longer_than(Time::millis(100)) as f64,
            1.5,
        );
    }
}

#[test]
#[ignore = "sends 1,500,000 writes"]
fn the_archive_makes_the_progress_of_the_real_one() {
    for (range, seconds) in [
        (Bytes::mib(128), [45.0, 16.0, 16.0, 15.0, 16.0, 15.0, 16.0, 16.0]),
        (Bytes::gib(8), [46.0, 97.0, 411.0, 461.0, 442.0, 410.0, 435.0, 405.0]),
        (Bytes::gib(128), [43.0, 352.0, 740.0, 644.0, 577.0, 527.0, 490.0, 468.0]),
    ] {
        let (mut bench, mut offsets) = (drive("archive-8tb"), SMALL.random(range));
        for (index, real) in seconds.into_iter().enumerate() {
            let count = if index == 0 { 150_000 } else { 50_000 };
            let model = SMALL.run(&mut bench, offsets.by_ref().take(count)).seconds();
            check(&format!("{range}: seconds for part {index}"), real, model, 1.3);
        }
    }
}

#[test]
fn the_drive_managed_disks_stream_as_fast_as_the_real_ones() {
    for (profile, [outer, inner, cached]) in
        [("archive-8tb", [193.0, 114.0, 124.0]), ("barracuda-8tb", [197.0, 107.0, 102.0])]
    {
        for (start, real) in [(Bytes(0), outer), (Bytes(6_500_000_000_000), inner)] {
            let timings = LARGE.run(&mut drive(profile), LARGE.sequential(start).take(4096));
            let model = LARGE.megabytes_per_second(&timings);
            check(&format!("{profile}: MB/s at {start}"), real, model, 1.1);
        }
        let timings = LARGE.run(&mut drive(profile), LARGE.random(WHOLE).take(2000));
        check(
            &format!("{profile}: MB/s into the cache"),
            cached,
            LARGE.megabytes_per_second(&timings),
            1.1,
        );
    }
}

#[test]
#[ignore = "fills the caches of two drives twelve times"]
fn the_cliffs_come_where_the_real_ones_do() {
    for (profile, entries, gibibytes) in
        [("archive-8tb", 191_172.0, 28.0), ("barracuda-8tb", 368_795.0, 48.3)]
    {
        for size in [4, 128, 256, 1024].map(Bytes::kib) {
            let (mut bench, load) = (drive(profile), Load { size, ..LARGE });
            load.run_while(&mut bench, load.random(WHOLE), before_cliff);
            let cliff = bench.drive_set.drive(0).cliff().unwrap();
            let (real, model) = match size <= Bytes::kib(128) {
                true => (entries, cliff.writes as f64),
                false => (gibibytes, cliff.bytes_written.0 as f64 / Bytes::gib(1).0 as f64),
            };
            check(&format!("{profile}: the cliff of {size}"), real, model, 1.1);
        }
    }
}

#[test]
#[ignore = "cleans two full caches"]
fn idle_cleaning_takes_the_hours_that_it_really_does() {
    for (profile, gibibytes, cleaned_after) in [
        (
            "archive-8tb",
            28.0,
            &[(2, 0.0..0.001), (3, 0.1..0.16), (7, 20.0..27.0), (8, 27.99..28.01)][..],
        ),
        ("barracuda-8tb", 48.3, &[(8, 40.0..48.0), (9, 48.29..48.31)]),
    ] {
        let mut bench = drive(profile);
        LARGE.run_while(&mut bench, LARGE.random(WHOLE), before_cliff);
        let fill = |bench: &Bench| bench.drive_set.drive(0).cache_fill().unwrap().entries_percent();
        let (start, full) = (bench.drive_set.now(), fill(&bench));
        for (hours, real) in cleaned_after {
            let span = start + Time::seconds(hours * 3600) - bench.drive_set.now();
            bench.idle(span).unwrap();
            let cleaned = gibibytes * (1.0 - fill(&bench) / full);
            println!("{profile}: {cleaned:.2} GiB are clean after {hours} h");
            assert!(real.contains(&cleaned));
        }
    }
}

#[test]
#[ignore = "fills the cache twice"]
fn large_writes_on_the_sibling_took_between_a_trimmed_and_a_full_archives_time() {
    let [trimmed, full] = [true, false].map(|trims| {
        let mut bench = drive("archive-8tb");
        let whole = Extent::new(Lba(0), bench.capacity());
        whole.chunks(Sectors(1 << 22)).filter(|_| trims).for_each(|it| bench.unmap(&[it]).unwrap());
        LARGE.run(&mut bench, LARGE.random(WHOLE).take(35_840)).seconds()
    });
    show("trimmed", 1400.0, trimmed);
    show("full", 1400.0, full);
    assert!(trimmed < 1400.0 && full > 1400.0);
}

#[test]
#[ignore = "makes 23,000 writes durable, one by one"]
fn synchronous_writes_cost_the_archive_what_they_cost_its_predecessor() {
    let (mut bench, load) = (drive("archive-8tb"), Load { verb: Verb::ForcedWrite, ..SMALL });
    let timings = load.run_while(&mut bench, load.random(WHOLE), before_cliff);
    check("ms for a synchronous write", 25.0, timings.quantile(0.5), 1.1);
    check("synchronous writes until the cliff", 23_000.0, timings.commands.len() as f64, 1.1);
}

#[test]
fn the_hc620_has_the_published_rates() {
    let (conventional, whole) = (Bytes::mib(256) * 524, Bytes::mib(14_305_280));
    let load = |verb, depth| Load::new(verb, Bytes::kib(256), depth);
    for (what, verb, real) in [("read", Verb::Read, 249.0), ("written", Verb::Write, 247.5)] {
        let load = load(verb, 8);
        let timings = load.run(&mut drive("hc620"), load.sequential(conventional).take(4096));
        check(&format!("MB/s {what}"), real, load.megabytes_per_second(&timings), 1.02);
    }
    let reads = load(Verb::Read, 16);
    for (start, range, real) in
        [(conventional, whole - conventional, 118.0), (Bytes(0), conventional, 215.0)]
    {
        let offsets = reads.random(range).map(|offset| start + offset).take(4000);
        check(
            &format!("reads over {range}"),
            real,
            reads.run(&mut drive("hc620"), offsets).per_second(),
            1.05,
        );
    }
    // Each write goes to the start of an empty zone.
    let writes = load(Verb::Write, 16);
    let zones = (0..4836).map(|index| Bytes::mib(256) * (524 + index * 7919 % 55_356));
    show("random writes", 160.0, writes.run(&mut drive("hc620"), zones).per_second());
    let streams = Load::new(Verb::Write, Bytes::kib(512), 4);
    let offsets = (0..16_384).map(|index| {
        conventional + Bytes::mib(256) * (index % 4 * 13_839) + streams.size * (index / 4)
    });
    let timings = streams.run(&mut drive("hc620"), offsets);
    check("MB/s of four streams", 150.0, streams.megabytes_per_second(&timings), 1.15);
}

#[test]
fn several_streams_share_a_conventional_drive_without_a_seek_for_each_write() {
    let load = Load::new(Verb::Write, Bytes::kib(512), 1);
    let rates = [1, 2, 3, 4, 8].map(|streams: u64| {
        let offset = |index| Bytes::gib(100) * (index % streams) + load.size * (index / streams);
        let timings =
            load.run(&mut drive("archive-8tb, kind: conventional"), (0..4800).map(offset));
        load.megabytes_per_second(&timings)
    });
    println!("{rates:.0?}");
    assert!(rates[1..].iter().all(|&rate| rate > 0.55 * rates[0] && rate < rates[0]), "{rates:?}");
}
