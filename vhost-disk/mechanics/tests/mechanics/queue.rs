//! Schedulers, and what they may not reorder.

use smrlab_mechanics::{SchedulerName, Work};
use smrlab_units::{Seed, Time};

use crate::harness::{Harness, extent, model, read, write, write_through};

fn scheduled(name: &str, changes: &str) -> Harness {
    Harness::with(&model(changes), |setup| setup.scheduler = name.parse().unwrap())
}

#[test]
fn each_scheduler_has_its_own_order() {
    // These cylinders all start at the angle 0.
    let at = |cylinder: u64, slot| read(cylinder * 200 + slot, 1);
    for (name, order) in [
        ("fifo", [0, 1, 2, 3]),
        ("sstf", [2, 1, 3, 0]),
        ("elevator", [1, 3, 0, 2]),
        ("sptf", [3, 1, 2, 0]),
    ] {
        let mut harness = scheduled(name, "");
        harness.run(at(500, 99));
        let works = [at(900, 70), at(540, 60), at(480, 90), at(600, 25)];
        assert_eq!(harness.run_together(&works), order, "{name}");
    }
}

#[test]
fn reordering_raises_the_rate_of_random_reads_and_of_cached_writes() {
    for work in [read, write] {
        let [fifo, sstf, elevator, sptf] = ["fifo", "sstf", "elevator", "sptf"].map(|name| {
            let mut harness = scheduled(name, "cache: {write_segments: 32}");
            let works: Vec<_> = (0..2000).map(|at| work(Seed(7).with(at).0 % 200_000, 1)).collect();
            harness.run_together(&works);
            harness.now.as_seconds_f64()
        });
        assert!(
            sstf.max(elevator) < 0.8 * fifo && sptf < 0.7 * sstf,
            "{fifo} {sstf} {elevator} {sptf}"
        );
    }
}

#[test]
fn a_command_that_has_not_arrived_or_is_beyond_the_depth_is_not_chosen() {
    let mut harness = scheduled("sptf", "");
    harness.drive.submit(0, Time::ZERO, read(90, 1));
    harness.drive.submit(1, Time(1), read(10, 1));
    assert_eq!(harness.drive.serve_next(), Some((0, Time::micros(9100))));

    let works = [read(90, 1), read(50, 1), read(10, 1)];
    assert_eq!(scheduled("sptf", "queue: {depth: 2}").run_together(&works), [1, 0, 2]);
}

#[test]
fn nothing_overtakes_a_flush_a_write_of_its_blocks_or_its_own_stream() {
    let order = |works: &[Work]| scheduled("sptf", "").run_together(works);
    assert_eq!(order(&[read(95, 10), read(10, 90)]), [1, 0]);
    assert_eq!(order(&[write_through(95, 10), read(10, 90)]), [0, 1]);
    assert_eq!(order(&[read(95, 10), write_through(10, 90)]), [0, 1]);
    assert_eq!(order(&[write_through(95, 5), write_through(100, 5)]), [0, 1]);
    assert_eq!(order(&[read(90, 1), Work::Flush, read(10, 1)]), [0, 1, 2]);
}

#[test]
fn a_stream_starves_a_distant_command_for_a_second_at_most() {
    let mut harness = scheduled("sstf", "");
    let stream = (0..400).map(|index| read(index * 100, 100));
    let works: Vec<_> = [read(200_000, 1)].into_iter().chain(stream).collect();
    // The stream reads a little over 93 tracks in a second.
    assert_eq!(harness.run_together(&works).iter().position(|&id| id == 0), Some(94));
}

#[test]
fn queued_commands_hide_their_overhead_if_the_model_says_so() {
    for (overlap, micros) in [(true, 3000), (false, 13_000)] {
        let changes = format!("overheads: {{write_through: 100us}}\nqueue: {{overlap: {overlap}}}");
        let mut harness = scheduled("fifo", &changes);
        harness.run_together(&[write_through(10, 10), write_through(20, 10)]);
        assert_eq!(harness.now, Time::micros(micros));
    }
}

#[test]
fn any_mix_is_answered_once_in_order_of_time_and_never_before_it_arrives() {
    let changes = "recording: {sparing: {tracks: 3}, zones: [{cylinders: 7, blocks_per_track: 97, \
                   spares: 5, reserved: 11, slipped: [[40, 2], [290, 4]], remapped: [[60, 580, 2]]}, \
                   {cylinders: 4, blocks_per_track: 61, gap: 2}]}\n\
                   bus: {per_second: 4MB}\nread_on_arrival: true\nwrite_on_arrival: true\n\
                   overheads: {read_hit: 30us, read_miss: 70us, write_completion: 90us}\n\
                   cache: {segments: 3, segment_size: 20KiB, read_ahead: 30KiB, read_behind: true, \
                   write_segments: 3}";
    for name in SchedulerName::NAMES {
        let mut harness = scheduled(name, changes);
        let mut arrivals = Vec::new();
        for id in 0..20_000 {
            let draw = |what, below| Seed(id).with(what).0 % below;
            let (extent, retries) = (extent(draw(1, 1900), draw(2, 90)), Time(draw(3, 2) * 777));
            let work = match draw(4, 12) {
                0..5 => Work::Read { extent, retries, from_medium: draw(5, 9) == 0 },
                5..9 => Work::Write { extent, force_unit_access: draw(5, 4) == 0 },
                9 => Work::Composite { extent, retries },
                10 => Work::ReadThenWrite { extent, retries },
                _ => Work::Flush,
            };
            harness.idle(draw(6, 3) * draw(7, 40_000));
            harness.drive.submit(id, harness.now, work);
            arrivals.push(Some(harness.now));
        }
        let mut last = Time::ZERO;
        while let Some((id, reply)) = harness.drive.serve_next() {
            let arrival = arrivals[id as usize].take().unwrap();
            assert!(reply >= arrival.max(last), "{name}: {id}");
            assert!(reply < arrival.max(last) + Time::millis(200), "{name}: {id}");
            last = reply;
        }
        assert!(arrivals.iter().all(Option::is_none));
    }
}

#[test]
fn an_unknown_scheduler_error_lists_the_known_ones() {
    let error = "scan".parse::<SchedulerName>().unwrap_err().to_string();
    assert!(error.contains("`scan`") && error.contains("`elevator`"), "{error}");
}

/// Recordings replay only if no choice or time changes. The digest was taken with a plain search,
/// which looked every candidate up afresh for each choice.
#[test]
fn random_queues_are_served_exactly_as_in_the_first_release() {
    let mut digest = Seed(0);
    for case in 0..160 {
        let pick =
            |what, choices: &[u64]| choices[Seed(case).named(what).0 as usize % choices.len()];
        let changes = format!(
            "write_settle: 100us\nbus: {{per_second: 40MB}}\n\
             overheads: {{read_hit: 30us, read_miss: 70us, write_through: 90us}}\n\
             queue: {{depth: {}, overlap: {}}}\n\
             cache: {{segments: {}, segment_size: 40KiB, read_ahead: 30KiB, write_segments: {}, \
             keep_written: {}}}",
            pick("depth", &[2, 32, 32]),
            pick("overlap", &[0, 1]) == 1,
            pick("segments", &[0, 2, 16, 150]),
            pick("write segments", &[1, 16]),
            pick("keep", &[0, 1]) == 1,
        );
        let name = ["sptf", "sptf", "sstf", "elevator", "fifo"][case as usize % 5];
        let (mut harness, range) =
            (scheduled(name, &changes), pick("range", &[900, 9000, 200_000]));
        for id in 0..3000 {
            let draw = |what, below| Seed(case).with(id).with(what).0 % below;
            let extent = extent(draw(1, range), 1 + draw(2, 16));
            let retries = Time(u64::from(draw(3, 20) == 0) * 777_777);
            let work = match draw(4, 100) {
                0..60 => Work::Read { extent, retries, from_medium: draw(5, 9) == 0 },
                60..94 => Work::Write { extent, force_unit_access: draw(5, 4) == 0 },
                94..96 => Work::Composite { extent, retries },
                96..98 => Work::ReadThenWrite { extent, retries },
                98 => Work::Overhead,
                _ => Work::Flush,
            };
            harness.idle(draw(6, 2) * draw(7, 3000));
            harness.drive.submit(id, harness.now, work);
            match draw(8, 500) {
                0 => harness.drive.power_cut(),
                1..8 => harness.drive.set_write_cache(draw(9, 3) > 0),
                _ => {}
            }
            for _ in 0..if draw(10, 20) == 0 { draw(11, 44) } else { 0 } {
                let Some((id, reply)) = harness.drive.serve_next() else { break };
                digest = digest.with(id).with(reply.0);
                harness.now = harness.now.max(reply);
            }
        }
    }
    assert_eq!(digest, Seed(2972724233767179005));
}

#[test]
fn a_lag_hides_the_newest_commands_from_the_scheduler() {
    let reads = [900, 500, 300, 100].map(|cylinder| read(cylinder * 200, 1));
    for (lag, order) in [(0, [3, 2, 1, 0]), (1, [2, 1, 0, 3]), (2, [1, 0, 2, 3]), (9, [0, 1, 2, 3])]
    {
        let mut harness = scheduled("sstf", &format!("queue: {{lag: {lag}}}"));
        assert_eq!(harness.run_together(&reads), order, "{lag}");
    }
}
