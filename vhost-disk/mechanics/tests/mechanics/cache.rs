//! Read-ahead and write-back.

use smrlab_mechanics::Work;
use smrlab_units::Time;

use crate::harness::{Harness, extent, model, read, write, write_through};

/// The cache has two segments of 64 blocks. A command that it answers takes 10 µs.
fn changes(cache: &str) -> String {
    format!(
        "overheads: {{read_hit: 10us, write_cached: 10us, read_miss: 50us, write_through: 50us}}\n\
         cache: {{segments: 2, segment_size: 32KiB, {cache}}}"
    )
}

fn cached(cache: &str) -> Harness {
    Harness::new(&changes(cache))
}

/// Whether `block` is in the cache a while after `earlier`.
fn hits(cache: &str, earlier: &[Work], block: u64) -> bool {
    let mut harness = cached(cache);
    for &work in earlier {
        harness.run(work);
        harness.idle(100_000);
    }
    harness.run(read(block, 1)) == 10
}

#[test]
fn read_ahead_goes_as_far_as_it_may() {
    for (cache, request, last) in [
        ("read_ahead: 0", read(80, 4), 83),
        ("read_ahead: 16KiB", read(80, 4), 115),
        ("read_ahead: 16KiB, read_ahead_within: track", read(80, 4), 99),
        ("read_ahead: 1MiB, read_ahead_within: cylinder", read(80, 4), 199),
        ("read_ahead: 1MiB, read_ahead_within: stream", read(80, 4), 99),
        ("read_ahead: 1MiB, read_ahead_within: stream", read(98, 4), 299),
        ("read_ahead: 32KiB, keep_request: true", read(80, 4), 143),
    ] {
        assert!(hits(cache, &[request], last), "{cache}");
        assert!(!hits(cache, &[request], last + 1), "{cache}");
    }
}

#[test]
fn a_segment_is_a_ring() {
    assert!(hits("read_ahead: 32KiB", &[read(80, 4)], 84));
    assert!(!hits("read_ahead: 32KiB", &[read(80, 4)], 83));
}

#[test]
fn read_ahead_takes_time_and_yields_to_a_command() {
    let mut harness = cached("read_ahead: 32KiB");
    harness.run(read(10, 1));
    harness.idle(1000);
    assert_eq!(harness.run(read(20, 1)), 10);
    assert_eq!(harness.run(read(25, 1)), 490);
    harness.run(read(20_000, 1));
    assert!(harness.run(read(30, 1)) > 1000);
}

#[test]
fn a_hit_starts_the_read_ahead_again_if_the_model_says_so() {
    let reads = [read(10, 1), read(20, 1)];
    assert!(hits("read_ahead: 8KiB", &reads, 36));
    assert!(!hits("read_ahead: 8KiB, read_ahead_on_hit: false", &reads, 36));
}

#[test]
fn blocks_that_passed_during_the_wait_can_be_kept() {
    assert!(hits("read_behind: true", &[read(40, 1)], 1));
    assert!(!hits("read_behind: true", &[read(40, 1)], 0));
    assert!(!hits("", &[read(40, 1)], 39));
}

#[test]
fn the_segment_used_longest_ago_is_replaced() {
    let reads = [read(1000, 1), read(2000, 1), read(1000, 1), read(3000, 1)];
    assert!(hits("", &reads, 1000));
    assert!(!hits("", &reads, 2000));
}

#[test]
fn a_write_replaces_what_it_makes_stale() {
    assert!(hits("", &[write(500, 4)], 502));
    assert!(!hits("keep_written: false", &[read(500, 8), write(500, 4)], 502));
}

#[test]
fn a_read_from_the_medium_bypasses_the_cache() {
    let mut harness = cached("");
    harness.run(write(10, 1));
    let forced = Work::Read { extent: extent(10, 1), retries: Time::ZERO, from_medium: true };
    assert_eq!(harness.run(forced), 11_090);
    assert_eq!(harness.accesses(), 2);
}

#[test]
fn streams_run_at_the_speed_of_the_medium_whatever_their_commands() {
    for (work, size) in
        [read, write].into_iter().flat_map(|work| [1, 7, 64, 500].map(|it| (work, it)))
    {
        let mut harness = cached("read_ahead: 32KiB");
        for start in (1..10_000).step_by(size) {
            harness.run(work(start, (size as u64).min(10_000 - start)));
        }
        harness.run(Work::Flush);
        // The stream takes 100 revolutions, 50 head switches and 49 one-cylinder seeks.
        assert!(
            (1_074_000..=1_074_010).contains(&(harness.now.0 / 1000)),
            "{size}: {}",
            harness.now
        );
    }
}

#[test]
fn a_cached_write_is_quick_and_a_flush_pays_for_it() {
    let mut harness = cached("");
    assert_eq!(harness.run(write(50, 10)), 10);
    assert_eq!(harness.drive.writing_began(), None);
    assert_eq!(harness.run(Work::Flush), 5990);
    assert_eq!(harness.run(Work::Flush), 10);
    harness.run(write(50, 10));
    harness.idle(20_000);
    assert_eq!(harness.run(Work::Flush), 10);
}

#[test]
fn without_the_cache_a_write_waits_for_the_medium() {
    let mut harness = Harness::with(&model(&changes("")), |setup| setup.write_cache = false);
    assert_eq!(harness.run(write(50, 10)), 6000);
    assert_eq!(harness.drive.writing_began(), Some(Time::millis(5)));
    harness.drive.set_write_cache(true);
    assert_eq!(harness.run(write_through(70, 10)), 2000);
    assert_eq!(harness.run(write(50, 10)), 10);
}

#[test]
fn a_full_cache_stalls_the_host() {
    let mut harness = cached("write_segments: 2");
    assert_eq!([20, 40, 60].map(|start| harness.run(write(start, 1))), [10, 10, 2080]);
    // The reply comes when all but one segment's worth is on the medium.
    assert_eq!(cached("").run(write(10, 84)), 3000);
}

#[test]
fn a_read_goes_ahead_of_cached_writes_if_the_model_says_so() {
    let time = |reads_first| {
        let mut harness = cached(&format!("write_segments: 4, reads_first: {reads_first}"));
        harness.run_together(&[write(10, 1), write(90, 1), read(50, 1)]);
        harness.now
    };
    assert_eq!((time(true), time(false)), (Time::micros(5100), Time::micros(15_100)));
}

#[test]
fn waiting_writes_that_touch_are_written_once() {
    let mut harness = cached("write_segments: 4");
    harness.run_together(&[write(90, 1), write(20, 4), write(28, 4), write(22, 8), Work::Flush]);
    assert_eq!(harness.now, Time::micros(13_200));
    assert_eq!(harness.drive.activity().media_bytes_written.0, 13 * 512);
}

#[test]
fn a_power_cut_empties_the_cache_and_the_queue() {
    let mut harness = cached("");
    harness.run(write(50, 10));
    harness.drive.submit(9, harness.now, read(0, 1));
    harness.drive.power_cut();
    assert_eq!(harness.drive.serve_next(), None);
    assert_eq!(harness.run(Work::Flush), 10);
    assert_eq!(harness.run(read(50, 1)), 5080);
}
