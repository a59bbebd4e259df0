//! `--resume`, `--shard` and `smrlab report`.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::time::SystemTime;

use serde_json::{Value, json};

use crate::lab::{Lab, Ran, SMRLAB};
use crate::scenarios::{each, resting, writes};

/// How many runs `--resume` starts, and what it says.
fn resume(lab: &Lab, options: &[&str]) -> (usize, Ran) {
    let ran = lab.smrlab(&[&["run", "s.yaml", "--resume"], options].concat());
    (ran.stderr.matches("started: ").count(), ran)
}

#[test]
fn resuming_after_kill_9_repeats_no_finished_run() {
    let lab = Lab::new();
    lab.file("s.yaml", resting("[1ms, 2ms, 1h]"));
    let mut child = lab.command(SMRLAB).args(["run", "s.yaml", "--jobs", "1"]).spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.as_mut().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().starts_with("started: s rest=1h")));
    child.kill().unwrap();
    child.wait().unwrap();
    let finished = format!("results/runs/{}/run.json", lab.listing("results/runs")[0]);
    let before = lab.read(&finished);

    lab.file("s.yaml", resting("[3ms, 1ms, 2ms]"));
    let (started, ran) = resume(&lab, &[]);
    ran.expect(0).says("2 runs finished, 1 to go").says("3 runs: 3 passed");
    assert_eq!((started, lab.read(&finished)), (1, before));
    assert_eq!(
        each(&lab.runs(), "params"),
        json!([{"rest": "3ms"}, {"rest": "1ms"}, {"rest": "2ms"}])
    );
    assert_eq!(lab.listing("results/runs").len(), 3);
}

#[test]
fn resuming_notices_what_decides_a_run_and_nothing_else() {
    let lab = Lab::new();
    lab.smrlab(&["drive", "create", "d.img", "--kind", "conventional", "--capacity", "1MiB"])
        .expect(0);
    let scenario =
        writes("2", "expect: [work.ops == 0]").replace("capacity: 64MiB", "image: d.img");
    lab.file("s.yaml", &scenario);
    assert_eq!(resume(&lab, &[]).0, 1);

    lab.file("s.yaml", format!("# More seeds.\nabout: New.\nrepeat: 2\n{scenario}"));
    File::open(lab.path("d.img")).unwrap().set_modified(SystemTime::UNIX_EPOCH).unwrap();
    let (started, ran) = resume(&lab, &[]);
    ran.expect(1).says("2 failed");
    assert_eq!((started, each(&lab.runs(), "about")), (1, json!(["New.", "New."])));
    assert_eq!(resume(&lab, &["--seed", "7"]).0, 2);
    assert_eq!(resume(&lab, &[]).0, 0, "runs outside one plan stay for the next");

    lab.file("s.yaml", scenario.replace("== 0", "== 2"));
    resume(&lab, &[]).1.expect(0).says("1 run because the scenario has changed");
    assert_eq!(lab.listing("results/earlier/4/runs").len(), 1);

    fs::remove_file(lab.path("d.img")).unwrap();
    let again = ["drive", "create", "d.img", "--kind", "conventional", "--capacity", "2MiB"];
    lab.smrlab(&again).expect(0);
    resume(&lab, &[]).1.expect(0).says("1 run because an input file has changed");

    // Other programs write the copy. A file that this process had open for writing could fail with
    // ETXTBSY.
    let rebuild = format!("cp '{SMRLAB}' other && echo >>other && ./other run s.yaml --resume");
    let other = Ran::from(lab.command("sh").args(["-c", &rebuild]).output().unwrap());
    other.expect(0).says("1 run because smrlab has changed");
}

#[test]
fn resuming_notices_a_changed_trace_and_repeats_a_run_that_the_rig_broke() {
    let lab = Lab::new();
    let trace = "fio version 2 iolog\nd add\nd open\nd write 0 4096\n";
    lab.file("t.log", trace).file("s.yaml", writes("1", "- replay: {trace: t.log}"));
    let broken = lab.command(SMRLAB).args(["run", "s.yaml"]).env("TMPDIR", "none").output();
    Ran::from(broken.unwrap()).expect(3);
    resume(&lab, &[]).1.expect(0).says("1 run because of an error");
    let mut file = File::options().append(true).open(lab.path("t.log")).unwrap();
    writeln!(file, "d read 0 4096").unwrap();
    resume(&lab, &[]).1.expect(0).says("because an input file has changed");
}

fn sharded() -> Lab {
    let lab = Lab::new();
    lab.file("a.yaml", writes("${{ n }}", "matrix: {n: [1, 2]}\nrepeat: 3"));
    lab.file("b.yaml", writes("1", "expect: [work.ops == 0]"));
    for (shard, scenarios) in
        [("1", ["a.yaml", "b.yaml"]), ("2", ["b.yaml", "a.yaml"]), ("3", ["a.yaml", "b.yaml"])]
    {
        let part = format!("{shard}/3");
        lab.smrlab(&[&["run", "--out", shard, "--shard", &part], &scenarios[..]].concat());
    }
    lab
}

#[test]
fn shards_are_even_and_merge_into_the_whole() {
    let lab = sharded();
    assert_eq!(["1/runs", "2/runs", "3/runs"].map(|it| lab.listing(it).len()), [3, 2, 2]);
    lab.smrlab(&["report", "1", "2", "3", "--out", "merged"]).expect(1).says("6 passed, 1 failed");
    lab.smrlab(&["run", "a.yaml", "b.yaml"]).expect(1);
    let merged = lab.json("merged/results.json")["runs"].as_array().unwrap().clone();
    for field in ["id", "position", "verdict", "metrics"] {
        assert_eq!(each(&merged, field), each(&lab.runs(), field), "{field}");
    }
    assert_eq!(lab.listing("merged"), lab.listing("results"));
    assert_eq!(lab.listing("merged/runs"), lab.listing("results/runs"));

    lab.smrlab(&["report", "1", "2", "3", "--out", "1"]).expect(1).says("6 passed, 1 failed");
    assert_eq!(lab.listing("1/runs"), lab.listing("results/runs"));
    lab.smrlab(&["run", "b.yaml", "--shard", "2/2", "--out", "none"]).expect(0).says("0 runs");
    for wrong in ["0/3", "4/3", "1", "1/0"] {
        lab.smrlab(&["run", "a.yaml", "--shard", wrong]).expect(2).says("from 1 to N");
    }
}

#[test]
fn a_merge_names_what_is_missing_doubled_or_of_another_scenario() {
    let lab = sharded();
    let report =
        |folders: &[&str]| lab.smrlab(&[&["report", "--out", "results"], folders].concat());
    let third = lab.listing("3/runs");
    report(&["1", "2"]).expect(2).says("2 runs missing").says(&third[0]).says(&third[1]);
    let is_skipped = |run: &&Value| run["verdict"] == "skipped";
    assert_eq!(lab.runs().iter().filter(is_skipped).count(), 2);

    lab.smrlab(&["run", "a.yaml", "b.yaml", "--shard", "3/3", "--out", "again"]).expect(0);
    let doubled = report(&["1", "2", "3", "again"]).expect(2).says("2 runs present twice");
    doubled.says(&format!("({}), in 3 and again", third[0]));
    assert_eq!(lab.runs().len(), 7);

    let changed = ["--set", "steps.load.io.size=8KiB", "--shard", "3/3", "--out", "again"];
    lab.smrlab(&[&["run", "a.yaml", "b.yaml"], &changed[..]].concat()).expect(0);
    report(&["1", "2", "again"]).expect(2).says("2 runs from another version of the scenario");
}

#[test]
fn a_report_refuses_what_is_not_results() {
    let lab = Lab::new();
    lab.file("empty/x", "").file("newer/results.json", r#"{"format": 2, "runs": 0}"#);
    lab.file("climbs/results.json", r#"{"format": 1, "runs": [{"id": "../x"}]}"#);
    lab.file("cut/results.json", r#"{"format": 1, "runs": [{"#);
    for (folder, words) in [
        ("absent", "cannot read absent"),
        ("empty", "holds no results"),
        ("newer", "needs a newer smrlab"),
        ("climbs", "no file name"),
        ("cut", "cannot read cut/results.json"),
    ] {
        lab.smrlab(&["report", folder, "--out", "results"]).expect(2).says(words);
        assert!(!lab.path("results").exists());
    }
}
