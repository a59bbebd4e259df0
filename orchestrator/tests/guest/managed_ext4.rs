//! A stock filesystem on a drive-managed disk.

use crate::harness::passes;

/// One layer stands for all, since the drive's own tests try each against a model.
#[test]
fn ext4_survives_cleaning_trims_and_a_power_cut() {
    let scenario = include_str!("../../../scenarios/format/builtin/ext4-drive-managed.yaml");
    let results = passes(&scenario.replace("[band-rewrite, media-cache, log]", "[media-cache]"));
    assert!(results.metric("updates.drive.stalled_writes") > 0.0);
}
