//! `prepare` in guests.

use crate::harness::passes;

#[test]
fn guests_go_on_from_a_linux_filesystem_that_one_guest_has_filled() {
    let results = passes(
        r#"
drives: {main: {kind: conventional, capacity: 64MiB}}
guest: {modules: [ext4], tools: [mkfs.ext4, fsck.ext4]}
matrix: {name: [one, two]}
raw_latencies: true
prepare:
  - run: |
      mkfs.ext4 -q "$DRIVE" && mount -t ext4 "$DRIVE" "$MNT"
      cat /proc/sys/kernel/random/boot_id | tee "$MNT/maker" > "$OUT/maker"
  - write_files: {count: 10, size: 40KiB, sync: never}
steps:
  - run: |
      fsck.ext4 -n "$DRIVE" > /tmp/fsck && ! grep journal /tmp/fsck
      mount -t ext4 "$DRIVE" "$MNT" && cmp "$MNT/maker" "$OUT/maker"
      test ! -e "$MNT/visited" && echo ${{ name }} > "$MNT/visited"
  - read_files
  - verify
expect: [work.verified_bytes == 400KiB]
"#,
    );
    let maker = |run: &serde_json::Value| {
        results.lab.read(format!("results/runs/{}/out/maker", run["id"].as_str().unwrap()))
    };
    assert_eq!(maker(&results.runs[0]), maker(&results.runs[1]));
    assert_eq!(results.read("latencies.csv").lines().count(), 1 + 10);
}
