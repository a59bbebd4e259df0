//! `prepare` and `save`: states that are made once, and that many runs go on from.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::cluster::Cluster;
use crate::lab::{Lab, SMRLAB};
use crate::scenarios::each;

const AGED: &str = "
runs_on: host
repeat: 2
drives: {main: {kind: caveat-scriptor, capacity: 64MiB, did: ${{ did }}}}
matrix: {did: [16, 32], order: [random, sequential]}
prepare:
  - mkfs
  - mount
  - id: aging
    write_files: {count: 30, size: 64KiB, sync: never}
steps:
  - mount
  - verify
  - write_files: {count: 3, size: 8KiB}
  - read_files: {order: ${{ order }}}
  - unmount
  - fsck
expect:
  - work.verified_bytes == 1920KiB
  - aging.work.ops == 30
  - drive.bytes_written < 1MiB
";

fn aged_lab() -> Lab {
    let lab = Lab::new();
    lab.file("s.yaml", AGED);
    lab
}

/// The stored record of each preparation in a results folder.
fn preparations(lab: &Lab, results: &str) -> Vec<Value> {
    let ids = lab.listing(&format!("{results}/prepared")).into_iter();
    ids.map(|id| lab.json(&format!("{results}/prepared/{id}/run.json"))).collect()
}

#[test]
fn cells_that_agree_share_one_preparation_and_know_its_files() {
    let lab = aged_lab();
    let log = lab.smrlab(&["-vv", "run", "s.yaml", "--jobs", "8"]).expect(0).stderr;
    assert_eq!(log.matches("starting step 1 (mkfs)").count(), 4, "{log}");
    let sharing = |run: &Value| {
        (run["prepared"].to_string(), run["params"]["did"].as_u64(), run["seed"].as_u64())
    };
    assert_eq!(lab.runs().iter().map(sharing).collect::<BTreeSet<_>>().len(), 4);
    assert_eq!(preparations(&lab, "results").len(), 4);

    // A run by itself, which has to prepare, measures what it did beside the others.
    let last = lab.runs().pop().unwrap();
    let command = last["command"].as_str().unwrap().to_owned() + " --out alone";
    assert!(lab.command("sh").args(["-c", &command]).output().unwrap().status.success());
    assert_eq!(lab.json("alone/results.json")["runs"][0]["metrics"], last["metrics"]);
}

#[test]
fn resuming_prepares_again_only_if_prepare_has_changed() {
    let lab = aged_lab();
    let run = |options: &[&str]| {
        let words = ["run", "s.yaml", "--resume", "--only", "did=16", "--set", "repeat=1"];
        lab.smrlab(&[&words, options].concat()).expect(0);
        let used =
            format!("results/prepared/{}/run.json", lab.runs()[0]["prepared"].as_str().unwrap());
        lab.json(&used)["wall_seconds"].clone()
    };
    let first = run(&["--only", "order=random"]);
    assert_eq!(run(&[]), first);
    assert_eq!(run(&["--set", "steps.write_files.count=4"]), first);
    assert_ne!(run(&["--set", "prepare.mkfs.allocator=best-fit"]), first);

    lab.file("sizes.csv", "size_bytes,weight\n65536,1\n");
    let from_table = ["--set", "prepare.aging.write_files.size=sizes.csv"];
    let before = run(&from_table);
    lab.file("sizes.csv", "size_bytes,weight\n65536,2\n");
    assert_ne!(run(&from_table), before);
}

#[test]
fn an_interrupted_preparation_is_done_again_on_resuming() {
    let lab = Lab::new();
    let scenario = "
runs_on: host
drives: {main: {capacity: 64MiB, clock: real}}
prepare: [mkfs, idle: 3s, mount, write_files: {count: 2, size: 4KiB}]
steps: [mount, verify]
expect: [work.verified_bytes == 8KiB]";
    let mut child = lab
        .file("s.yaml", scenario)
        .command(SMRLAB)
        .args(["-vv", "run", "s.yaml"])
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(child.stderr.as_mut().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().contains("starting step 2 (idle)")));
    kill(Pid::from_raw(child.id().cast_signed()), Signal::SIGINT).unwrap();
    assert_eq!(child.wait_with_output().unwrap().status.code(), Some(130));
    let id = lab.runs()[0]["prepared"].as_str().unwrap().to_owned();
    assert_eq!(lab.json(&format!("results/prepared/{id}/run.json"))["verdict"], "skipped");

    lab.smrlab(&["run", "s.yaml", "--resume"]).expect(0);
    assert_eq!(each(&preparations(&lab, "results"), "verdict"), json!(["passed"]));
}

#[test]
fn shards_divide_the_preparations_and_merge_to_the_whole() {
    let lab = aged_lab();
    lab.smrlab(&["run", "s.yaml"]).expect(0);
    for shard in ["1", "2"] {
        lab.smrlab(&["run", "s.yaml", "--shard", &format!("{shard}/2"), "--out", shard]).expect(0);
        assert_eq!(preparations(&lab, shard).len(), 2);
    }
    let merged = lab.smrlab(&["report", "1", "2", "--out", "merged", "--json"]).expect(0).json();
    assert_eq!(each(merged["runs"].as_array().unwrap(), "metrics"), each(&lab.runs(), "metrics"));
}

#[test]
fn the_tasks_of_a_cluster_share_preparations() {
    let (lab, cluster) = (aged_lab(), Cluster::start(&[]));
    let options = ["run", "s.yaml", "--only", "did=16"];
    lab.smrlab(&[&options[..], &["--out", "local"]].concat()).expect(0);
    cluster.smrlab(&lab, &[&options[..], &["--slurm"]].concat()).expect(0);
    assert_eq!(preparations(&lab, "results").len(), 2);
    let local = lab.json("local/results.json");
    assert_eq!(each(&lab.runs(), "metrics"), each(local["runs"].as_array().unwrap(), "metrics"));
}

#[test]
fn a_preparation_that_fails_is_tried_once_and_fails_its_runs() {
    let lab = aged_lab();
    let too_much = "prepare.aging.write_files.size=8MiB";
    let ran =
        lab.smrlab(&["-vv", "run", "s.yaml", "--only", "did=16", "--set", too_much]).expect(1);
    assert_eq!(ran.stderr.matches("starting step 1 (mkfs)").count(), 2);
    assert_eq!(each(&lab.runs(), "verdict"), json!(vec!["failed"; 4]));
    ran.says("in `prepare`, step 3 (aging: write_files): cannot write");
    let id = lab.runs()[0]["id"].as_str().unwrap().to_owned();
    assert!(lab.read(format!("results/runs/{id}/output.log")).contains("write_files"));
}

#[test]
fn a_drives_own_faults_wait_for_the_steps() {
    let lab = aged_lab();
    let dead = "drives.main.faults.inject=[{fault: dead}]";
    lab.smrlab(&["run", "s.yaml", "--set", dead]).expect(1).says("step 1 (mount)");
    assert_eq!(each(&preparations(&lab, "results"), "verdict"), json!(vec!["passed"; 4]));
}

#[test]
fn mistakes_are_found_before_anything_runs() {
    let lab = aged_lab();
    for (setting, words) in [
        ("steps=[verify, read_files]", "again after `prepare`"),
        ("prepare=[mount]", "put `mkfs` first"),
        ("steps.0={id: aging, mount: {}}", "two steps have the id `aging`"),
        ("prepare.1={explore_crashes: {during: sync, check: fsck}}", "belongs in `steps`"),
        ("steps=[save, save]", "a name of its own"),
        ("steps=[save: ../up]", "give a name and no path"),
        ("steps=[explore_crashes: {during: save, check: fsck}]", "cannot be part of"),
    ] {
        lab.smrlab(&["check", "s.yaml", "--set", setting]).expect(2).says(words);
    }
}

#[test]
fn another_scenario_goes_on_from_a_saved_image() {
    let lab = Lab::new();
    let saving = "
runs_on: host
drives: {main: {kind: host-managed, capacity: 256MiB, zone_size: 4MiB, conventional_zones: 4}}
steps: [mkfs, mount, write_files: {count: 20, size: 100KiB, sync: never}, save: full, delete_files]";
    let ran = lab.file("a.yaml", saving).smrlab(&["run", "a.yaml"]).expect(0);
    let folder = format!("results/runs/{}/saved-full", lab.runs()[0]["id"].as_str().unwrap());
    ran.says(&folder);
    let using = format!(
        "
runs_on: host
repeat: 2
drives: {{main: {{image: {folder}/main.img}}}}
steps: [mount, verify, {{id: more, age: {{fill: 4MiB, operations: 200}}}}, unmount, fsck]
expect: [work.verified_bytes == 2000KiB]"
    );
    lab.file("b.yaml", using).smrlab(&["run", "b.yaml"]).expect(2).says("choose another --out");
    let runs =
        lab.smrlab(&["run", "b.yaml", "--out", "b", "--json"]).expect(0).json()["runs"].take();
    let written = |run: usize| &runs[run]["metrics"]["more.work.bytes_written"];
    assert_ne!(written(0), written(1), "each seed must draw its own workload");

    lab.smrlab(&["fs", "mkfs", "--force", &format!("{folder}/main.img")]).expect(0);
    lab.smrlab(&["run", "b.yaml", "--out", "c"]).expect(2).says("written since it was saved");
}
