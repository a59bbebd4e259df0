//! `smrlab compare`.

use serde_json::{Value, json};

use crate::lab::{Lab, Ran};
use crate::scenarios::writes;

const REST: &str = "- verify\nmatrix: {size: [4KiB, 64KiB]}\ncompare: [load.work.ops_per_second, load.work.p99_ms]";

fn scenario(count: &str, seeds: usize) -> String {
    writes(count, &format!("{REST}\nrepeat: {seeds}")).replacen("4KiB", "'${{ size }}'", 1)
}

fn change<'a>(comparison: &'a Value, metric: &str) -> &'a Value {
    let changes = comparison["cells"][0]["metrics"].as_array().unwrap();
    changes.iter().find(|change| change["metric"] == metric).unwrap()
}

#[test]
fn a_drive_that_is_a_tenth_slower_is_flagged_with_the_same_seeds_and_with_others() {
    let lab = Lab::new();
    let scenario = "runs_on: host\nrepeat: 6\ncompare: [work.mean_ms]\n\
        drives: {d: {kind: conventional, capacity: 1GiB, write_cache: false, faults: {soft_failure_rate: 50%, retry_time: 20ms}}}\n\
        steps: [io: {pattern: random-read, size: 64KiB, count: 400}]";
    lab.file("s.yaml", scenario).smrlab(&["run", "s.yaml", "--out", "old"]).expect(0);
    for (seed, is_paired) in [("1", true), ("100", false)] {
        let slower = "drives.d.faults.retry_time=22ms";
        lab.smrlab(&["run", "s.yaml", "--out", "new", "--seed", seed, "--set", slower]).expect(0);
        lab.smrlab(&["compare", "old", "new"]).expect(1).says("worse: REGRESSION");
        let comparison = lab.smrlab(&["compare", "old", "new", "--json"]).json();
        let mean = change(&comparison, "work.mean_ms");
        assert!((8.0..12.0).contains(&mean["change"].as_f64().unwrap()), "{mean}");
        assert_eq!(mean["paired"], is_paired);
        assert_eq!(change(&comparison, "work.ops_per_second")["finding"], "worse");
        lab.smrlab(&["compare", "old", "new", "--threshold", "20%"]).expect(0).says("worse");
        lab.smrlab(&["compare", "new", "old/results.json"]).expect(0).says("better");
    }
}

#[test]
fn one_scenario_under_other_seeds_is_quiet() {
    const SEEDS: u64 = 4;
    let lab = Lab::new();
    lab.file("s.yaml", scenario("30", 21 * SEEDS as usize)).smrlab(&["run", "s.yaml"]).expect(0);
    let runs = lab.runs();
    for set in 0..21 {
        let is_in_set = |run: &&Value| (run["seed"].as_u64().unwrap() - 1) / SEEDS == set;
        let runs: Vec<_> = runs.iter().filter(is_in_set).collect();
        lab.file(&format!("{set}.json"), json!({"format": 1, "runs": runs}).to_string());
    }
    let is_quiet = |set: &u64| {
        let ran = lab.smrlab(&["compare", &format!("{set}.json"), &format!("{}.json", set + 1)]);
        ran.status == Some(0) && ran.stdout.contains("2 cells: 0 metrics better, 0 worse")
    };
    assert!((0..20).filter(is_quiet).count() >= 19);
}

/// Compares results that have only the fields of the documented core.
fn compare(old: &[Value], new: &[Value]) -> Ran {
    let lab = Lab::new();
    for (name, runs) in [("old/results.json", old), ("new/results.json", new)] {
        lab.file(name, json!({"format": 1, "runs": runs}).to_string());
    }
    lab.smrlab(&["compare", "old", "new"])
}

/// A cell with a seed for each value.
fn cell(rate: f64, verdict: &str, metric: &str, values: &[f64]) -> Vec<Value> {
    let run = |(seed, value)| {
        json!({"id": format!("{rate}-{seed}"), "scenario": "s", "params": {"rate": rate},
               "seed": seed, "verdict": verdict, "metrics": {metric: value}})
    };
    values.iter().enumerate().map(run).collect()
}

#[test]
fn the_same_evidence_counts_for_less_among_many_comparisons() {
    let side = |cells: u32, values: &[f64]| -> Vec<_> {
        (0..cells).flat_map(|rate| cell(rate.into(), "passed", "work.p99_ms", values)).collect()
    };
    let (old, new) = ([100.0; 3], [108.0, 110.0, 112.0]);
    compare(&side(1, &old), &side(1, &new)).expect(1).says("+10.0%  +5.1% to +15.1%  3 paired");
    compare(&side(30, &old), &side(30, &new)).expect(0).says("30 with no clear change");
}

#[test]
fn three_unpaired_seeds_may_agree_by_chance() {
    let side = |first_seed: u64, values: &[f64]| {
        let mut runs = cell(0.0, "passed", "work.p50_ms", values);
        runs.iter_mut().zip(first_seed..).for_each(|(run, seed)| run["seed"] = json!(seed));
        runs
    };
    compare(&side(0, &[3.0; 3]), &side(9, &[4.0; 3])).expect(0).says("Too few seeds");
    compare(&side(0, &[3.0; 3]), &side(0, &[4.0; 3])).expect(1);
    compare(&side(0, &[3.0; 4]), &side(9, &[4.0; 4])).expect(1);
}

#[test]
fn zeros_single_seeds_and_metrics_with_no_good_direction_are_told_apart() {
    let of = |metric, old: &[f64], new: &[f64]| {
        compare(&cell(1.0, "passed", metric, old), &cell(1.0, "passed", metric, new))
    };
    of("drive.damaged_reads", &[0.0; 3], &[40.0, 41.0, 42.0]).expect(1).says("+41");
    of("drive.reads", &[1.0; 3], &[2.0; 3]).expect(0).says("higher");
    of("work.p99_ms", &[1.0], &[2.0]).expect(0).says("Too few seeds");
}

#[test]
fn cells_that_fail_vanish_or_do_not_match_are_named() {
    let one = |rate, verdict| cell(rate, verdict, "work.p99_ms", &[1.0, 2.0]);
    let old = [one(1.0, "passed"), one(2.0, "passed")].concat();
    let ran = compare(&old, &[one(1.0, "failed"), one(3.0, "passed")].concat()).expect(1);
    ran.says("REGRESSION: s rate=1.0: 2 runs failed, and 0 before")
        .says("only in OLD: s rate=2.0")
        .says("only in NEW: s rate=3.0");
    compare(&old, &one(1.0, "error")).expect(2).says("not compared: s rate=1.0");
    compare(&one(1.0, "failed"), &one(1.0, "failed")).expect(0);
    compare(&old, &one(3.0, "passed")).expect(2).says("no cell");
}
