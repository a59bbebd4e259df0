//! The steps in a guest, through the kernel: on our filesystem and on Linux's.

use crate::harness::{passes, run};

#[test]
fn our_filesystem_keeps_a_real_tree_and_the_workloads_through_a_cut() {
    let results = passes(
        r#"
drives:
  main: {kind: caveat-scriptor, capacity: 64MiB, dnor: 6, did: 16, faults: {soft_failure_rate: 2%}}
guest: {share: {/input: /usr/include/linux/netfilter}}
steps:
  - mkfs: {allocator: head-fit}
  - mount
  - run: cp -a /input "$MNT/tree"
  - {id: churn, age: {fill: 4%, operations: 300, skew: {zipf: 1}, sync: never}}
  - large_file: {size: 1MiB, pattern: random-mixed, sync: never}
  - sync
  - {id: before, verify: }
  - write_files: {count: 5, size: 20KiB, sync: never}
  - power_cut
  - mount
  - run: diff -r /input "$MNT/tree"
  - {id: after, verify: }
  - {id: read, read_files: {folder: large, passes: 2}}
  - run: umount "$MNT"
  - fsck
expect: [drive.damaged_reads == 0, drive.soft_failures > 0, churn.fs.write_amplification > 0]
"#,
    );
    assert!(
        results.metric("fs.total_write_amplification") > results.metric("fs.write_amplification")
    );
    assert_eq!(results.metric("churn.work.ops"), 300.0);
    let verified = results.metric("before.work.verified_bytes");
    assert!(verified > 2e6, "{verified}");
    assert_eq!(results.metric("after.work.verified_bytes"), verified);
    assert!(results.metric("read.drive.bytes_read") >= 2.0 * 1_048_576.0, "no cache may answer");
}

#[test]
fn verify_finds_one_changed_byte_on_ext4_after_sound_workloads() {
    let results = run(r#"
drives:
  main: {kind: conventional, capacity: 64MiB}
guest: {modules: [ext4], tools: [mkfs.ext4]}
steps:
  - {id: raw, io: {pattern: random-mixed, count: 100, depth: 8, sync: end}}
  - {id: sectors, verify: }
  - mkfs
  - run: mkfs.ext4 -qF "$DRIVE" && mount -t ext4 "$DRIVE" "$MNT"
  - write_files: {count: 1, size: 10000B}
  - postmark: {files: 30, transactions: 60, keep: true, sync: 25}
  - unmount
  - run: mount -t ext4 "$DRIVE" "$MNT"
  - {id: sound, verify: }
  - run: printf x | dd of="$MNT/workloads/files/0" bs=1 seek=9000 conv=notrunc
  - verify
"#)
    .failed("step 11 (verify): workloads/files/0 holds wrong data at byte 9000");
    assert_eq!(results.metric("raw.work.ops"), 100.0);
    assert!(results.metric("sectors.work.verified_bytes") > 100_000.0);
    assert!(results.metric("sound.work.verified_bytes") > 50_000.0);
}
