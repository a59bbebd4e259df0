//! `smrlab plan cleaning` against SepBIT's simulator, against theory, and on traces.

use serde_json::Value;

use crate::lab::{Lab, Ran};

/// The workloads on which SepBIT's simulator was run.
const FIXED: &str = "--zipf 1 --blocks 102400 --writes 6144000";
const SHIFTING: &str = "--zipf 1 --blocks 102400 --writes 6144000 --shift 1024";

/// What it gave: `greedy` and `cost-benefit-sqrt` on the first workload, and then on the second.
const SIMULATED: [(&str, [f64; 4]); 5] = [
    ("single", [5.03, 4.82, 4.59, 4.54]),
    ("sepgc", [3.37, 2.65, 3.29, 3.04]),
    ("dac", [2.34, 2.04, 3.03, 2.61]),
    ("sepbit", [2.50, 2.16, 3.00, 2.58]),
    ("oracle", [2.12, 1.99, 2.35, 2.14]),
];

fn plan(lab: &Lab, options: &str) -> Ran {
    let command = format!("plan cleaning {options}");
    lab.smrlab(&command.split(' ').collect::<Vec<_>>())
}

fn answer(lab: &Lab, options: &str) -> Value {
    plan(lab, &format!("--json {options}")).expect(0).json()
}

fn amplification(logs: &str, cleaner: &str, workload: &str) -> f64 {
    let options = format!("--logs {logs} --cleaner {cleaner} {workload}");
    answer(&Lab::new(), &options)["write_amplification"].as_f64().unwrap()
}

fn check_against_the_simulator(row: usize, column: usize) {
    let (logs, expected) = SIMULATED[row];
    let cleaner = ["greedy", "cost-benefit-sqrt"][column % 2];
    let found = amplification(logs, cleaner, [FIXED, SHIFTING][column / 2]);
    assert!((found / expected[column] - 1.0).abs() < 0.02, "{logs}, column {column}: {found}");
}

#[test]
fn published_schemes_cost_what_their_authors_simulator_says() {
    (1..5).for_each(|row| check_against_the_simulator(row, row - 1));
}

#[test]
#[ignore = "takes a minute"]
fn every_published_scheme_costs_what_their_authors_simulator_says() {
    (0..20).for_each(|cell| check_against_the_simulator(cell / 4, cell % 4));
}

#[test]
fn adaptive_is_a_tenth_below_the_best_published_scheme() {
    for (workload, best) in [(FIXED, 2.04), (SHIFTING, 2.58)] {
        let found = amplification("adaptive", "break-even", workload);
        assert!(found <= 0.9 * best, "{workload}: {found}");
    }
}

#[test]
fn adaptive_does_as_well_as_they_on_other_workloads() {
    for workload in ["--zipf 0", "--zipf 0.7 --garbage 8%", "--zipf 1.3 --shift 9000"] {
        let workload = format!("{workload} --blocks 15000 --writes 400000 --segment 256KiB");
        let ours = amplification("adaptive", "break-even", &workload);
        for logs in ["dac", "sepbit"] {
            let theirs = amplification(logs, "cost-benefit-sqrt", &workload);
            assert!(ours < 1.02 * theirs, "{workload}: {ours} against {theirs} of {logs}");
        }
    }
}

#[test]
fn under_uniform_writes_the_cleaners_lie_between_greedy_and_the_formula() {
    let workload = "--zipf 0 --blocks 20000 --writes 1000000 --segment 256KiB --garbage 20%";
    let [greedy, window, choices, oldest] = ["greedy", "windowed-greedy", "d-choices", "oldest"]
        .map(|cleaner| amplification("single", cleaner, workload));
    // Oldest-first cleaning at α = 1.25 costs 2.69, and the first fill costs 1.
    assert!((oldest / ((2.69 * 50.0 + 1.0) / 51.0) - 1.0).abs() < 0.02, "{oldest}");
    assert!(greedy < window && window < oldest, "{greedy} {window} {oldest}");
    assert!(greedy < choices && choices < 1.1 * oldest, "{greedy} {choices} {oldest}");
}

#[test]
fn the_seed_decides_the_draws() {
    let with = |seed| {
        let workload =
            format!("--zipf 0.9 --blocks 3000 --writes 30000 --segment 64KiB --seed {seed}");
        amplification("dac", "d-choices", &workload)
    };
    assert!(with(5) == with(5) && with(5) != with(6));
}

#[test]
fn a_trace_is_cut_into_blocks_and_its_discards_count() {
    let lab = Lab::new();
    let run = |requests: &str| {
        lab.file("t.log", format!("fio version 2 iolog\nd add\nd open\n{requests}"));
        let found = answer(&lab, "--trace t.log --logs single --segment 16KiB --garbage 20%");
        ["blocks", "user_writes", "moved_blocks"].map(|key| found[key].as_u64().unwrap())
    };
    // Two bytes dirty two blocks of the first segment. Its other two are then moved.
    assert_eq!(
        run("d write 0 16384\nd read 0 4096\nd write 16384 12288\nd write 4095 2\n"),
        [7, 9, 2]
    );
    assert_eq!(run("d write 0 16384\nd trim 1 16383\nd write 40960 4096\n"), [5, 5, 1]);
    assert_eq!(run("d write 0 16384\nd trim 0 4000000000\nd write 40960 4096\n"), [5, 5, 0]);
}

#[test]
fn a_figure_that_says_little_comes_with_a_note() {
    let lab = Lab::new();
    plan(&lab, "--zipf 1 --blocks 100 --writes 10").expect(0).says("never ran");
    plan(&lab, "--zipf 0 --blocks 900 --writes 900 --segment 32KiB").expect(0).says("50% of");
}

#[test]
fn wrong_options_are_named() {
    let lab = Lab::new();
    lab.file("reads.csv", "0,8,4096,r,0.5\n").file("huge.csv", "0,8,9000000000000,w,0.5\n");
    for (options, words) in [
        ("--logs sepbti", "sepbit"),
        ("--cleaner none", "moves no data"),
        ("--segment 5000B", "multiple of 4KiB"),
        ("--segment 0B", "--segment"),
        ("--garbage 0%", "--garbage"),
        ("--garbage 100%", "--garbage"),
        ("--shift 0", "--shift"),
        ("--trace reads.csv", "cannot be used with"),
        ("--device sda", "cannot be used with"),
    ] {
        plan(&lab, &format!("--zipf 1 --blocks 9 --writes 9 {options}")).expect(2).says(words);
    }
    for (options, words) in [
        ("--json", "--trace"),
        ("--zipf 1 --blocks 9", "--writes"),
        ("--zipf nan --blocks 9 --writes 9", "--zipf"),
        ("--zipf -1 --blocks 9 --writes 9", "--zipf"),
        ("--trace reads.csv", "no writes"),
        ("--trace huge.csv", "4 TiB"),
        ("--trace missing.csv", "missing.csv"),
    ] {
        plan(&lab, options).expect(2).says(words);
    }
}
