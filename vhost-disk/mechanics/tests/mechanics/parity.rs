//! The three ways to update a parity block.

use smrlab_mechanics::Work;
use smrlab_units::{Sectors, Time};

use crate::harness::{Harness, extent, read, write_through};

const COMPOSITE: Work = Work::Composite { extent: BLOCKS, retries: Time::ZERO };
const READ_THEN_WRITE: Work = Work::ReadThenWrite { extent: BLOCKS, retries: Time::ZERO };
const BLOCKS: smrlab_units::Extent = extent(20_030, 8);

fn cost(works: &[Work]) -> (u64, u64) {
    let mut harness = Harness::new("cache: {segments: 4, read_ahead: 4KiB}");
    (works.iter().map(|&work| harness.run(work)).sum(), harness.accesses())
}

#[test]
fn a_composite_operation_takes_as_long_as_a_write() {
    assert_eq!(cost(&[COMPOSITE]), (3800, 1));
    assert_eq!(cost(&[write_through(20_030, 8)]), (3800, 1));
}

#[test]
fn the_other_ways_take_a_revolution_and_an_access_more() {
    assert_eq!(cost(&[READ_THEN_WRITE]), (13_800, 2));
    assert_eq!(cost(&[read(20_030, 8), write_through(20_030, 8)]), (13_800, 2));
}

#[test]
fn fetching_the_controllers_result_takes_only_the_bus() {
    let mut harness = Harness::new("bus: {per_second: 512kB}");
    assert_eq!(harness.run(Work::Transfer { length: Sectors(8) }), 8000);
    assert_eq!(harness.accesses(), 0);
}

#[test]
fn retries_delay_both() {
    let retries = Time::millis(21);
    assert_eq!(cost(&[Work::Composite { extent: BLOCKS, retries }]), (24_800, 1));
    assert_eq!(cost(&[Work::ReadThenWrite { extent: BLOCKS, retries }]), (34_800, 2));
}
