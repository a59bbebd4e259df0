//! The drives' latency metrics, for a guest's own programs.

use crate::harness::passes;

const ACROSS_A_REBOOT: &str = r#"
drives: {main: {capacity: 100GB, write_cache: false}}
steps:
  - id: writing
    run: dd if=/dev/urandom of=$DRIVE bs=4k count=20 seek=1000000 oflag=direct
  - power_cut
  - id: reading
    run: dd if=$DRIVE of=/dev/null bs=4k count=1 skip=20000000 iflag=direct
"#;

#[test]
fn a_script_has_its_own_latencies_and_the_run_keeps_them_across_a_reboot() {
    let results = passes(ACROSS_A_REBOOT);
    let metric = |name| results.metric(name);
    let total_ms = metric("writing.drive.write_mean_ms") * 20.0;
    assert!((total_ms / metric("writing.drive.model_seconds") / 1e3 - 1.0).abs() < 0.01);
    assert!((metric("writing.drive.mean_queue_depth") - 1.0).abs() < 0.01);
    assert_eq!(metric("drive.write_p99_ms"), metric("writing.drive.write_p99_ms"));
    assert!(metric("reading.drive.read_max_ms") > 1.0);
    assert_eq!(results.runs[0]["metrics"].get("reading.drive.write_max_ms"), None);
}
