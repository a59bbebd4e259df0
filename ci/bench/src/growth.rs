//! What ten times the work costs.

use anyhow::{Result, ensure};

use crate::lab::{Cost, Lab};
use crate::replay;
use crate::row::{Row, Target};

const FACTOR: u64 = 10;

type Work = fn(&Lab, u64) -> Result<Cost>;

/// Each kind of work, with its usual amount.
const WORKS: [(&str, u64, Work); 5] = [
    ("files", 20_000, files),
    ("scattered sectors written", 100_000, sectors),
    ("requests of a trace", 200_000, replay::replay),
    ("crash states", 100, crash_states),
    ("runs", 100, runs),
];

pub fn measure(lab: &Lab) -> Result<()> {
    let (_, requests, _) = WORKS[2];
    replay::write_trace(lab, requests)?;
    replay::write_trace(lab, requests * FACTOR)?;
    for (things, usual, work) in WORKS {
        let [few_cpu, many_cpu, few_memory, many_memory] = lab.medians(|| {
            let costs = [work(lab, usual)?, work(lab, usual * FACTOR)?];
            let [few_cpu, many_cpu] = costs.map(|cost| cost.cpu.as_secs_f64());
            let [few_memory, many_memory] = costs.map(|cost| cost.memory.0 as f64 / 1e6);
            Ok([few_cpu, many_cpu, few_memory, many_memory])
        })?;
        let (work, beside) = (&format!("{} {things}", usual * FACTOR), &usual.to_string());
        let target = Target::AtMost(FACTOR as f64);
        Row { work, beside, unit: "CPU s", ours: many_cpu, theirs: few_cpu, target }.print();
        Row { work, beside, unit: "peak MB", ours: many_memory, theirs: few_memory, target }
            .print();
    }
    Ok(())
}

fn on_host(lab: &Lab, steps: &str, options: &str) -> Result<Cost> {
    let drive = "{capacity: 1TB, write_cache: true}";
    let scenario = format!("{{runs_on: host, drives: {{main: {drive}}}, steps: [{steps}]}}");
    lab.run_scenario(&scenario, &format!("--jobs 1 {options}"))
}

fn files(lab: &Lab, count: u64) -> Result<Cost> {
    on_host(lab, &format!("mkfs, mount, write_files: {{count: {count}, size: 1KiB}}, verify"), "")
}

fn sectors(lab: &Lab, count: u64) -> Result<Cost> {
    on_host(lab, &format!("io: {{pattern: random-write, count: {count}}}"), "")
}

fn crash_states(lab: &Lab, count: u64) -> Result<Cost> {
    let during = "[write_files: {count: 400, size: 16KiB, sync: 2}]";
    let search = format!("{{states: {count}, during: {during}, check: [mount, verify]}}");
    let cost = on_host(lab, &format!("mkfs, mount, explore_crashes: {search}"), "")?;
    ensure!(lab.metric("crash.states")? as u64 == count, "there are too few crash states");
    Ok(cost)
}

fn runs(lab: &Lab, count: u64) -> Result<Cost> {
    on_host(lab, "io: {pattern: random-write, count: 100}", &format!("--set repeat={count}"))
}
