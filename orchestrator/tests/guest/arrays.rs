//! An array in a guest, on drives behind both transports, and a trace replayed onto it.

use crate::harness::run_in;
use crate::lab::Lab;

#[test]
fn an_array_in_a_guest_does_as_on_the_host() {
    let lab = Lab::new();
    lab.file("trace.csv", "0,W,1048576,8192,1000000\n0,R,0,65536,1200000\n0,W,0,4096,1500000\n");
    let results = run_in(
        lab,
        r#"
runs_on: ${{ place }}
matrix: {place: [vm, host]}
drives:
  port: {capacity: 2MiB, count: 2, attach: blk, write_cache: false}
  native: {capacity: 2MiB, count: 2, attach: scsi, write_cache: false}
  spare: {capacity: 2MiB}
steps:
  - array: {parities: 2, update: controller-xor, spares: [spare]}
  - io: {pattern: random-write, count: 20, depth: 8}
  - verify
  - array: {parities: 1, update: composite, spares: [spare]}
  - {id: small, io: {pattern: random-write, count: 40, depth: 8}}
  - {id: traced, replay: {trace: trace.csv}}
  - inject: {drive: native0, fault: dead}
  - power_cut
  - verify
  - rebuild: {onto: spare}
  - inject: {drive: port1, fault: dead}
  - verify
expect:
  - small.drive.composite_ops == 40
  - small.drive.media_accesses <= 120
  - traced.work.ops == 3
  - array.degraded_reads > 0
  - array.failed_drives == 2
"#,
    )
    .passed();
    let verified: Vec<_> =
        results.runs.iter().map(|run| &run["metrics"]["work.verified_bytes"]).collect();
    assert_eq!(verified[0], verified[1]);
    assert!(results.metric("work.verified_bytes") > 300_000.0);
}
