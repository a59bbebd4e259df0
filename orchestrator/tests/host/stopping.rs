//! Ctrl-C, `kill -9`, and a second smrlab.

use std::io::{BufRead, BufReader};
use std::process::Child;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::json;

use crate::lab::{Lab, SMRLAB};
use crate::results::ENTRIES;
use crate::scenarios::{each, resting};

/// Starts three runs, and returns once the second, which takes an hour, has begun.
fn start(lab: &Lab) -> Child {
    lab.file("s.yaml", resting("[1ms, 1h, 2ms]"));
    let mut child = lab.command(SMRLAB).args(["run", "s.yaml", "--jobs", "1"]).spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.as_mut().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().starts_with("started: s rest=1h")));
    child
}

fn assert_nothing_temporary(lab: &Lab) {
    assert_eq!(lab.temporary.path().read_dir().unwrap().count(), 0);
}

#[test]
fn an_interruption_keeps_the_finished_runs_and_skips_the_rest() {
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let lab = Lab::new();
        let mut child = start(&lab);
        kill(Pid::from_raw(child.id().cast_signed()), signal).unwrap();
        assert_eq!(child.wait().unwrap().code(), Some(130));
        assert_eq!(each(&lab.runs(), "verdict"), json!(["passed", "skipped", "skipped"]));
        assert!(lab.read("results/junit.xml").contains(r#"errors="0" skipped="2""#));
        assert_eq!(lab.listing("results"), ENTRIES);
        assert_nothing_temporary(&lab);
        assert_eq!(lab.listing("results/runs").len(), 2, "each run that began has a folder");
        lab.smrlab(&["report", "results", "--out", "merged"]).expect(2).says("2 runs missing");
    }
}

#[test]
fn a_folder_has_one_writer_whose_death_leaves_only_finished_runs() {
    let lab = Lab::new();
    let mut child = start(&lab);
    let second = lab.smrlab(&["run", "s.yaml", "--only", "rest=1ms"]);
    child.kill().unwrap();
    child.wait().unwrap();
    second.expect(2).says("another smrlab is writing");

    let timeout = Instant::now() + Duration::from_secs(120);
    while lab.listing("results") != ["plan.json", "runs"] {
        assert!(Instant::now() < timeout, "{:?}", lab.listing("results"));
        std::thread::sleep(Duration::from_millis(20));
    }
    assert_nothing_temporary(&lab);
    assert_eq!(lab.listing("results/runs").len(), 1, "only the finished run has a folder");
    lab.smrlab(&["run", "s.yaml", "--only", "rest=1ms"]).expect(0);
    assert_eq!(lab.listing("results/earlier/1/runs"), lab.listing("results/runs"));
}
