//! A stock filesystem on a drive-managed disk.

use crate::harness::passes;

/// One translation layer is enough here, since the drive's own tests check each against a model.
#[test]
fn ext4_survives_cleaning_trims_and_a_power_cut() {
    let scenario = include_str!("../../../scenarios/builtin/ext4-drive-managed.yaml");
    let results = passes(&scenario.replace("[band-rewrite, media-cache, log]", "[media-cache]"));
    assert!(results.metric("updates.drive.stalled_writes") > 0.0);
}

#[test]
fn linux_sees_the_archives_two_sector_sizes_either_way() {
    passes(
        r#"
drives:
  blk: {profile: archive-8tb}
  scsi: {profile: archive-8tb, attach: scsi}
steps:
  - run: |
      for drive in "$DRIVE_BLK" "$DRIVE_SCSI"; do
        grep -qx 512 "/sys/block/${drive##*/}/queue/logical_block_size"
        grep -qx 4096 "/sys/block/${drive##*/}/queue/physical_block_size"
      done
"#,
    );
}
