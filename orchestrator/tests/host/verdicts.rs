//! Runs pass and fail for the right reasons, and measure the right things.

use serde_json::{Value, json};

use crate::lab::Lab;
use crate::scenarios::{ON_HOST, each, writes};

/// Runs `scenario`, which has one run, and returns that run.
#[track_caller]
fn run(scenario: &str, status: i32) -> Value {
    let ran = Lab::new().file("s.yaml", scenario).smrlab(&["run", "s.yaml", "--json"]);
    ran.expect(status).json()["runs"][0].take()
}

const AGING: &str = "
runs_on: host
drives:
  main: {kind: caveat-scriptor, capacity: 24MiB, dnor: 6, did: 16, faults: {soft_failure_rate: 1%}}
steps:
  - mkfs: {allocator: ${{ allocator }}}
  - mount
  - {id: churn, age: {fill: 2MiB, operations: 600}}
  - power_cut
  - mount
  - verify
  - unmount
  - fsck
matrix: {allocator: [best-fit, first-fit]}
";

#[test]
fn metrics_depend_on_the_seed_and_not_on_the_jobs() {
    let lab = Lab::new();
    lab.file("s.yaml", format!("{AGING}repeat: 2"));
    let metrics = |options: &[&str]| {
        lab.smrlab(&[&["run", "s.yaml"], options].concat()).expect(0);
        let runs = lab.runs();
        runs.iter().map(|run| (run["id"].clone(), run["metrics"].clone())).collect::<Vec<_>>()
    };
    let alone = metrics(&["--jobs", "1"]);
    assert!(alone[0].1["drive.soft_failures"].as_u64().unwrap() > 0);
    assert_eq!(metrics(&["--jobs", "4"]), alone);

    let shifted = metrics(&["--seed", "2", "--only", "allocator=first-fit"]);
    assert_eq!(shifted[0], alone[3], "a run is the same whatever runs beside it");
    assert_ne!(shifted[1].1, shifted[0].1);
    assert_ne!(alone[0].1, alone[1].1);
}

#[test]
fn leaving_out_the_footer_loses_data_and_fails_the_run() {
    let lab = Lab::new();
    lab.file("s.yaml", AGING);
    lab.smrlab(&["run", "s.yaml", "--set", "steps.mkfs.footer=false"]).expect(1);
    let runs = lab.runs();
    assert_eq!(each(&runs, "verdict"), json!(["failed", "failed"]));
    assert!(runs[0]["metrics"]["drive.damaged_reads"].as_u64().unwrap() > 0);
}

#[test]
fn the_whole_run_is_the_sum_of_its_steps_across_reboots() {
    let scenario = "
runs_on: host
drives: {disk: {kind: conventional, capacity: 64MiB, count: 2}}
steps:
  - {id: a, io: {pattern: random-write, size: 4KiB, count: 10}}
  - power_cut
  - power_cut
  - {id: b, io: {pattern: random-write, size: 8KiB, count: 5}}
  - {id: rest, idle: 2h}";
    let metrics = run(scenario, 0)["metrics"].take();
    for (name, value) in [
        ("a.work.ops", 10),
        ("b.work.ops", 5),
        ("work.ops", 15),
        ("a.drive.writes", 10),
        ("b.drive.writes", 5),
        ("drive.writes", 15),
        ("drive.bytes_written", 81_920),
        ("rest.drive.writes", 0),
    ] {
        assert_eq!(metrics[name], json!(value), "{name}");
    }
    assert_eq!(metrics["rest.drive.model_seconds"].as_f64().map(f64::round), Some(7200.0));
    assert!(metrics.get("rest.work.ops").is_none());
}

#[test]
fn a_false_expectation_fails_the_run_and_gives_the_value() {
    let holding = writes("10", "expect: [drive.writes == 10, load.work.ops >= drive.writes]");
    assert_eq!(run(&holding, 0)["reason"], Value::Null);
    let failed = run(&writes("10", "expect: [drive.writes < 10, work.ops > 0, work.ops > 99]"), 1);
    let reason = "expected drive.writes < 10, but drive.writes is 10\n\
                  expected work.ops > 99, but work.ops is 10";
    assert_eq!((&failed["verdict"], &failed["reason"]), (&json!("failed"), &json!(reason)));
}

#[test]
fn a_metric_that_the_run_did_not_give_fails_it() {
    let failed = run(&writes("1", "expect: [fs.write_amplification >= 0]"), 1);
    assert!(failed["reason"].as_str().unwrap().contains("no metric fs.write_amplification"));
}

#[test]
fn a_failed_step_ends_the_run_and_keeps_the_figures_so_far() {
    let failed = run(&writes("10", "- inject: {fault: dead}\n- verify\n- idle: 1s"), 1);
    assert!(failed["reason"].as_str().unwrap().starts_with("step 3 (verify): "), "{failed}");
    assert_eq!(
        each(failed["steps"].as_array().unwrap(), "name"),
        json!(["io", "inject", "verify"])
    );
    assert_eq!(failed["metrics"]["load.work.ops"], 10);
    assert_eq!(failed["warnings"], json!([]));
}

#[test]
fn a_fault_that_never_fired_is_reported() {
    let lab = Lab::new();
    lab.file("s.yaml", writes("1", "- inject: {fault: dead}"));
    let weak = "drives.main.faults.soft_failure_rate=1e-9";
    lab.smrlab(&["run", "s.yaml", "--set", weak]).expect(0).says("on drive `main` never fired");
    let warnings = lab.runs()[0]["warnings"].to_string();
    assert!(warnings.contains("dead") && warnings.contains("soft_failure_rate"), "{warnings}");
    assert!(lab.read("results/junit.xml").contains("never fired"));
}

#[test]
fn a_timeout_stops_a_step_that_works_or_waits() {
    let sleeping =
        ON_HOST.replace("64MiB", "64MiB, clock: real") + "steps: [idle: 1h]\ntimeout: 300ms";
    for scenario in [writes("1e12", "  timeout: 300ms"), writes("1e12", "timeout: 300ms"), sleeping]
    {
        let failed = run(&scenario, 1);
        assert!(
            failed["reason"].as_str().unwrap().contains("timed out (`timeout` is 300ms)"),
            "{failed}"
        );
    }
}

#[test]
fn the_printed_command_repeats_just_the_failed_run() {
    let lab = Lab::new();
    let rest = "repeat: 2\nexpect: ['work.ops < 7']\n\
                matrix: {m: [{n: 3}, {n: 9, x: \"it's $HOME\"}], t: [\"a=b\\nc\"]}";
    lab.file("my tests/s.yaml", writes("${{ m.n }}", rest).replace("host", "vm"));
    let options = ["--on", "host", "--set", "drives.main={kind: conventional, capacity: 1GiB}"];
    let ran = lab.smrlab(&[&["run", "my tests"], &options[..]].concat()).expect(1);
    let failed = lab.runs().remove(3);
    let command = failed["command"].as_str().unwrap();
    assert!(ran.stdout.contains(command), "{}", ran.stdout);

    let again = lab.command("sh").args(["-c", command]).output().unwrap();
    assert_eq!(again.status.code(), Some(1));
    let [repeated] = &lab.runs()[..] else { panic!("more than one run") };
    assert_eq!((&repeated["id"], &repeated["metrics"]), (&failed["id"], &failed["metrics"]));
}
