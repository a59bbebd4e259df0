//! `report.html`, in a real browser. `page/test/browse.js` does the looking.

use crate::lab::{Lab, Ran};
use crate::scenarios::writes;

const ALLOCATORS: &str = "
runs_on: host
repeat: 2
matrix:
  allocator: [best-fit, next-fit]
  drive:
  - {name: shingled, keys: {kind: caveat-scriptor, capacity: 48MiB, dnor: 6, did: 16}}
  - {name: zoned, keys: {kind: host-managed, capacity: 64MiB, zone_size: 2MiB, conventional_zones: 8}}
drives: {main: ${{ drive.keys }}}
steps:
  - mkfs: {allocator: ${{ allocator }}}
  - mount
  - {id: churn, age: {fill: 3MiB, operations: 300}}
  - {id: reading, read_files: }
  - unmount
  - {id: raw, io: {pattern: sequential-read, size: 4KiB, count: 20}}
compare: [churn.work.ops_per_second, reading.work.mean_ms]
";

const HOSTILE: &str = r#"
name: "</script><img src=x onerror=alert(1)>"
about: "<!--<script>"
matrix: {"m": ["<b>'\"&\n\e", "]]></svg>"]}
expect: [work.ops == 0]"#;

#[test]
fn the_page_works_offline_and_its_controls_do() {
    let lab = Lab::new();
    lab.file("aging.yaml", ALLOCATORS).file("hostile.yaml", writes("5", HOSTILE));
    lab.smrlab(&["run", "aging.yaml", "hostile.yaml"]).expect(1).says("8 passed, 2 failed");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/harness/page/test/browse.js");
    Ran::from(lab.command("node").arg(script).arg(lab.path("results")).output().unwrap()).expect(0);
}
