//! The latency metrics of the drives: `drive.read_p99_ms` and its kind.

use serde_json::Value;

use crate::lab::Lab;

const READS_AND_WRITES: &str = "
runs_on: host
record: true
drives: {main: {capacity: 100GB, write_cache: false}}
steps:
  - {id: writing, io: {pattern: random-write, size: 4KiB, count: 50}}
  - {id: shallow, io: {pattern: random-read, size: 4KiB, count: 900}}
  - {id: cut, power_cut: }
  - {id: deep, io: {pattern: random-read, size: 4KiB, count: 100, depth: 16}}
expect: [deep.drive.read_p50_ms > shallow.drive.read_p99_ms, drive.mean_queue_depth > 1]
";

const READS_OR_WRITES: &str = "
name: either
runs_on: host
repeat: 5
drives: {main: {capacity: 100GB}}
matrix: {pattern: [random-write, random-read]}
steps: [io: {pattern: '${{ pattern }}', size: 4KiB, count: 100, depth: DEPTH}]
compare: [drive.read_mean_ms, drive.mean_queue_depth]
";

const SEARCH: &str = "
runs_on: host
drives: {main: {capacity: 1GB}}
steps:
  - id: search
    explore_crashes:
      states: 4
      during: [{id: writing, io: {pattern: random-write, size: 4KiB, count: 8}}]
      check: [{id: checking, io: {pattern: random-read, size: 4KiB, count: 5}}]
";

fn first_run(lab: &Lab, scenario: &str) -> Value {
    lab.file("a.yaml", scenario).smrlab(&["run", "a.yaml", "--json"]).expect(0).json()["runs"][0]
        .take()
}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!((found / expected - 1.0).abs() < 2e-3, "{found} is not {expected}");
}

#[test]
fn each_step_has_its_own_and_the_run_has_all_of_them_across_a_power_cut() {
    let lab = Lab::new();
    let run = first_run(&lab, READS_AND_WRITES);
    let metric = |name: &str| run["metrics"][name].as_f64().unwrap();
    for (step, kind) in [("writing", "write"), ("shallow", "read"), ("deep", "read")] {
        for figure in ["mean", "p50", "p99", "max"] {
            let of_workload = metric(&format!("{step}.work.{figure}_ms"));
            assert_near(metric(&format!("{step}.drive.{kind}_{figure}_ms")), of_workload);
        }
    }
    for absent in ["writing.drive.read_max_ms", "deep.drive.write_p50_ms", "cut.drive.read_p99_ms"]
    {
        assert_eq!(run["metrics"].get(absent), None, "{absent}");
    }
    assert_near(metric("shallow.drive.mean_queue_depth"), 1.0);
    assert!((13.0..=16.0).contains(&metric("deep.drive.mean_queue_depth")));
    let mean = 0.9 * metric("shallow.drive.read_mean_ms") + 0.1 * metric("deep.drive.read_mean_ms");
    assert_near(metric("drive.read_mean_ms"), mean);
    assert_near(metric("drive.read_max_ms"), metric("deep.drive.read_max_ms"));
    // Nine reads in ten are shallow, so the run's median is one of theirs and its tail is not.
    assert!(metric("drive.read_p50_ms") < metric("shallow.drive.read_p99_ms"));
    assert!(metric("drive.read_p99_ms") > metric("deep.drive.read_p50_ms"));

    let recording = format!("results/runs/{}/recording.smr", run["id"].as_str().unwrap());
    let replayed = lab.smrlab(&["drive", "replay", &recording, "--json"]).expect(0).json();
    for name in smrlab_drive::DriveLatencies::names() {
        assert_near(replayed["metrics"][name].as_f64().unwrap(), metric(name));
    }
}

#[test]
fn the_checks_of_a_crash_search_count_only_under_their_own_id() {
    let metrics = first_run(&Lab::new(), SEARCH)["metrics"].take();
    assert_eq!(metrics["checking.drive.reads"], 20);
    let metric = |name: &str| metrics[name].as_f64().unwrap();
    assert_near(metric("checking.drive.read_mean_ms"), metric("checking.work.mean_ms"));
    for prefix in ["", "search."] {
        assert_eq!(metrics.get(format!("{prefix}drive.read_mean_ms")), None);
        let mean = metric(&format!("{prefix}drive.write_mean_ms"));
        assert_near(mean, metric("writing.drive.write_mean_ms"));
    }
}

#[test]
fn a_latency_of_no_command_is_absent_from_tables_comparisons_and_expectations() {
    let lab = Lab::new();
    for (folder, depth) in [("old", "1"), ("new", "8")] {
        lab.file("a.yaml", READS_OR_WRITES.replace("DEPTH", depth));
        let table = lab.smrlab(&["run", "a.yaml", "--out", folder]).expect(0).stdout;
        let row = table.lines().find(|line| line.trim_start().starts_with("random-write")).unwrap();
        assert!(row.contains(" - "), "{table}");
    }
    let mut csv = csv::Reader::from_path(lab.path("new/results.csv")).unwrap();
    let column = csv.headers().unwrap().iter().position(|it| it == "drive.read_mean_ms").unwrap();
    let is_empty: Vec<_> = csv.records().map(|row| row.unwrap()[column].is_empty()).collect();
    assert_eq!(is_empty, [[true; 5], [false; 5]].concat());

    let compared = lab.smrlab(&["compare", "old", "new", "--json"]).expect(1).json();
    let finding = |cell: usize, name: &str| {
        let changes = compared["cells"][cell]["metrics"].as_array().unwrap();
        changes.iter().find(|it| it["metric"] == name).and_then(|it| it["finding"].as_str())
    };
    assert_eq!(finding(0, "drive.read_mean_ms"), None);
    assert_eq!(finding(1, "drive.read_mean_ms"), Some("worse"));
    assert_eq!(finding(1, "drive.mean_queue_depth"), Some("higher"));

    let expecting = READS_OR_WRITES.replace("DEPTH", "1") + "expect: [drive.read_p99_ms < 99]";
    let ran = lab.file("a.yaml", expecting).smrlab(&["run", "a.yaml"]).expect(1);
    ran.says("5 passed, 5 failed").says("this run has no metric drive.read_p99_ms");
}

#[test]
fn the_replay_of_a_trace_has_them() {
    let lab = Lab::new();
    lab.file("io.csv", "0,800000,4096,r,0.5\n0,8,4096,r,1.5\n");
    let replay = ["drive", "replay", "io.csv", "--capacity", "1GB", "--json"];
    let metrics = lab.smrlab(&replay).expect(0).json()["metrics"].take();
    let metric = |name: &str| metrics[name].as_f64().unwrap();
    assert_near(metric("drive.read_max_ms"), metric("work.max_ms"));
    assert!(metric("drive.mean_queue_depth") < 0.1 && metrics.get("drive.write_max_ms").is_none());
}
