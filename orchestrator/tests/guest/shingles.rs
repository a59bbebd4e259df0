//! Shingle damage as a guest meets it, and our filesystem's care to avoid it.

use crate::harness::{passes, run};

#[test]
fn an_overwrite_destroys_the_sectors_between_the_two_distances_and_no_others() {
    let results = passes(
        r#"
drives:
  main: {kind: caveat-scriptor, capacity: 32MiB, unshingled: 4MiB, dnor: 3, did: 9}
steps:
  - run: |
      write() { dd if=/dev/zero of="$DRIVE" bs=4096 seek="$1" count="$2" oflag=direct status=none; }
      lost() {
        for sector in $(seq "$1" $(($1 + 19))); do
          dd if="$DRIVE" of=/dev/null bs=4096 skip="$sector" count=1 iflag=direct 2>/dev/null ||
            printf '%s ' "$sector"
        done
      }
      write 100 40 && write 104 1 && lost 100 > "$OUT/unshingled"
      write 5000 40 && write 5004 1 && lost 5000 > "$OUT/shingled"
"#,
    );
    assert_eq!(results.read("out/unshingled"), "");
    assert_eq!(results.read("out/shingled"), "5008 5009 5010 5011 5012 5013 ");
    assert_eq!(results.metric("drive.damaged_reads"), 6.0);
}

/// Files from a share and from a workload, on weak sectors, through a power cut.
fn churn(footer: bool) -> String {
    format!(
        r#"
drives:
  main:
    kind: caveat-scriptor
    capacity: 48MiB
    dnor: 4
    did: 12
    faults: {{soft_failure_rate: 2%}}
guest:
  share: {{/headers: /usr/include/linux/netfilter}}
steps:
  - mkfs: {{allocator: first-fit, footer: {footer}}}
  - mount
  - run: cp -a /headers "$MNT"
  - age: {{fill: 2MiB, operations: 200}}
  - sync
  - power_cut
  - mount
  - verify
  - run: diff -r /headers "$MNT/headers"
  - unmount
  - fsck
expect:
  - drive.damaged_reads == 0
  - drive.soft_failures > 0
  - work.ops >= 200
"#
    )
}

#[test]
fn with_the_footer_the_filesystem_keeps_its_files() {
    passes(&churn(true));
}

#[test]
fn without_the_footer_the_same_workload_loses_data_and_fails() {
    let results = run(&churn(false)).failed("(verify)");
    assert!(results.metric("drive.damaged_reads") > 0.0);
}
