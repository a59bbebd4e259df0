//! Seek, rotation, transfer and the layout, with no cache.

use smrlab_mechanics::Work;
use smrlab_units::{Lba, SectorSize, Sectors, Seed, Time};

use crate::harness::{Harness, extent, model, read, write_through};

fn first(changes: &str, work: Work) -> u64 {
    Harness::new(changes).run(work)
}

#[test]
fn a_read_waits_for_its_block_to_come_round() {
    let mut harness = Harness::new("");
    assert_eq!(harness.run(read(30, 5)), 3500);
    assert_eq!(harness.run(read(35, 5)), 500);
    assert_eq!(harness.run(read(39, 1)), 10_000);
}

#[test]
fn a_seek_that_is_just_too_long_costs_a_revolution() {
    // Cylinder 100 starts at the angle 0, and is reached after 1.99 ms.
    assert_eq!(first("", read(20_020, 1)), 2100);
    assert_eq!(first("", read(20_019, 1)), 12_000);
}

#[test]
fn a_write_settles_and_may_have_its_own_curve() {
    let zones = "recording: {zones: [{cylinders: 1001, blocks_per_track: 100, \
                 track_skew: 0, cylinder_skew: 0}]}";
    for slower in ["write_settle: 200us", "write_seek: {table: [[1, 2190us]]}"] {
        let changes = format!("{zones}\n{slower}");
        assert_eq!(first(&changes, read(20_021, 1)), 2200);
        assert_eq!(first(&changes, write_through(20_021, 1)), 12_200);
        assert_eq!(first(&changes, write_through(20_022, 1)), 2300);
    }
}

#[test]
fn skew_hides_the_switches_and_without_it_each_costs_a_revolution() {
    assert_eq!(first("", read(0, 400)), 42_000);
    let unskewed = "recording: {zones: [{cylinders: 9, blocks_per_track: 100, \
                    track_skew: 0, cylinder_skew: 0}]}";
    assert_eq!(first(unskewed, read(0, 400)), 70_000);
}

#[test]
fn inner_zones_are_slower_and_a_stream_crosses_into_them_without_loss() {
    let zones = "recording: {zones: [{cylinders: 1, blocks_per_track: 100}, \
                 {cylinders: 1, blocks_per_track: 50}]}";
    assert_eq!(first(zones, read(0, 210)), 20_500 + 1000 + 2000);
}

#[test]
fn alternate_heads_spare_the_switch_between_cylinders() {
    let time = |alternate| {
        let changes = format!(
            "head_switch: 3ms\nrecording: {{alternate_heads: {alternate}, zones: \
             [{{cylinders: 9, blocks_per_track: 100, cylinder_skew: 1ms}}]}}"
        );
        first(&changes, read(0, 201))
    };
    assert_eq!((time(true), time(false)), (24_100, 34_100));
}

#[test]
fn spares_take_space_and_time() {
    let spared = "recording: {sparing: {tracks: 1}, \
                  zones: [{cylinders: 5, blocks_per_track: 100, spares: 10}]}";
    assert_eq!(model(spared).capacity().0, 900 * 512);
    assert_eq!(first(spared, read(0, 91)), 10_600);
}

#[test]
fn a_slip_moves_later_blocks_as_far_as_the_next_spares() {
    let slipped = |to_end| {
        format!(
            "recording: {{sparing: {{tracks: 1, slip_to_end: {to_end}}}, \
             zones: [{{cylinders: 5, blocks_per_track: 100, spares: 10, slipped: [[20, 3]]}}]}}"
        )
    };
    assert_eq!(first(&slipped(false), read(19, 1)), 2000);
    assert_eq!(first(&slipped(false), read(19, 2)), 2400);
    assert_eq!(first(&slipped(false), read(90, 1)), 600);
    assert_eq!(first(&slipped(true), read(90, 1)), 900);
    assert_eq!(model(&slipped(true)).capacity().0, 897 * 512);
}

#[test]
fn a_remapped_block_is_fetched_from_its_spare() {
    let remapped = "recording: {zones: [{cylinders: 5, blocks_per_track: 100, spares: 10, \
                    remapped: [[20, 995, 1]]}]}";
    // The spare is slot 95 of a track whose phase is 6.5 ms.
    assert_eq!(first(remapped, read(20, 1)), 6100);
    assert_eq!(first(remapped, read(21, 1)), 2200);
    assert_eq!(first(remapped, read(19, 3)), 12_200);
}

#[test]
fn on_arrival_a_whole_track_takes_one_revolution_from_any_angle() {
    for (changes, expected) in
        [("", 17_000), ("{read_on_arrival: true, write_on_arrival: true}", 10_000)]
    {
        for work in [read(0, 100), write_through(0, 100)] {
            let mut harness = Harness::new(changes);
            harness.idle(3000);
            assert_eq!(harness.run(work), expected);
        }
    }
}

#[test]
fn the_slower_of_bus_and_medium_sets_the_pace() {
    let (slow, fast) = ("bus: {per_second: 512kB}", "bus: {per_second: 51.2MB}");
    assert_eq!(first(slow, read(0, 4)), 100 + 4000);
    assert_eq!(first(fast, read(0, 4)), 400 + 10);
    assert_eq!(first("bus: {per_second: 512kB, read_watermark: 1}", read(0, 4)), 400 + 4000);
    // The last block arrives after 4 ms, when slot 40 is under the head.
    assert_eq!(first(slow, write_through(37, 4)), 4100);
    assert_eq!(first(slow, write_through(36, 4)), 14_000);
}

#[test]
fn overheads_come_before_and_after_and_depend_on_the_last_command() {
    let mut harness = Harness::new(
        "overheads: {read_hit: 7us, read_miss: 1ms, read_completion: 20us, write_completion: 30us}\n\
         overheads_after_write: {read_hit: 9us}",
    );
    assert_eq!(harness.run(Work::Overhead), 27);
    assert_eq!(harness.run(read(10, 1)), 11_120 - 27);
    assert_eq!(harness.run(write_through(20, 1)), 1010);
    assert_eq!(harness.run(Work::Overhead), 9);
}

#[test]
fn three_seek_times_give_a_curve_with_that_average() {
    // The platters turn so fast that only the seeks count.
    let mut harness =
        Harness::new("rpm: 60000\nseek: {one_track: 10ms, average: 85ms, full: 170ms}");
    let random = |draw| read(Seed(1).with(draw).0 % 200_200, 1);
    let mean = (0..20_000).map(|draw| harness.run(random(draw))).sum::<u64>() / 20_000;
    assert!((84_800..86_300).contains(&mean), "{mean}");
    harness.run(read(0, 1));
    assert!((170_000..171_020).contains(&harness.run(read(200_199, 1))));
}

#[test]
fn a_larger_drive_has_the_same_full_seek_and_inner_speed() {
    let model = model(
        "recording: {taper: {zones: 3, cylinders: 1001, \
         outer_blocks_per_track: 100, inner_blocks_per_track: 50}}",
    );
    let capacity = Sectors(123_456_789);
    let mut harness = Harness::with(&model, |setup| setup.capacity = capacity);
    assert_eq!(harness.run(read(0, 10)), 1000);
    assert!((11_000..21_300).contains(&harness.run(read(capacity.0 - 2, 1))));
    assert_eq!(harness.run(read(capacity.0 - 1, 1)), 200);
    assert_eq!(harness.drive.head(), Lba(capacity.0 - 1));
}

#[test]
fn a_large_sector_is_eight_blocks() {
    let mut harness = Harness::with(&model(""), |setup| {
        (setup.sector_size, setup.capacity) = (SectorSize::B4096, Sectors(100));
    });
    assert_eq!(harness.run(write_through(2, 3)), 4000);
    assert_eq!(harness.drive.head(), Lba(5));
    assert_eq!(harness.drive.activity().media_bytes_written.0, 3 * 4096);
    assert_eq!(harness.run(read(100, u64::MAX)), 0);
}

#[test]
fn retries_cost_their_time_and_no_more() {
    let mut harness = Harness::new("");
    let retries = Time::micros(23_456);
    assert_eq!(
        harness.run(Work::Read { extent: extent(0, 10), retries, from_medium: false }),
        24_456
    );
    assert_eq!(harness.run(read(10, 10)), 1000);
}
