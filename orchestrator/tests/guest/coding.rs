//! Protected files in a guest, through FUSE and the command port.

use crate::harness::passes;

#[test]
fn a_guest_decodes_with_no_retry_and_sets_classes_by_attribute() {
    let results = passes(
        r#"
drives:
  main: {kind: caveat-scriptor, capacity: 96MiB, faults: {soft_failure_rate: 1%}}
guest: {tools: [setfattr, getfattr]}
steps:
  - mkfs: {protect: immutable-a}
  - mount
  - write_files: {count: 2, size: 5MiB}
  - {id: read, read_files: {passes: 2}}
  - run: |
      cd "$MNT"
      class() { getfattr --only-values -n user.smrlab.protect "$1"; }
      mkdir tables && setfattr -n user.smrlab.protect -v immutable-b tables
      head -c 1000000 /dev/urandom | tee tables/one film | md5sum > sum
      setfattr -n user.smrlab.protect -v mutable film
      if setfattr -n user.smrlab.protect -v raid film; then exit 1; fi
      test "$(class tables/one) $(class film) $(class sum)" = "immutable-b mutable immutable-a"
  - sync
  - power_cut
  - mount
  - verify
  - run: for file in tables/one film; do md5sum < "$MNT/$file" | cmp - "$MNT/sum"; done
  - unmount
  - run: |
      smrlab fs scrub "$DRIVE" | grep "Repaired: 0 sectors, the parity of 0 groups"
  - fsck
expect: [drive.damaged_reads == 0]
"#,
    );
    assert_eq!(results.metric("read.drive.retries"), 0.0);
    assert!(results.metric("read.fs.decoded_sectors") > 20.0);
}
