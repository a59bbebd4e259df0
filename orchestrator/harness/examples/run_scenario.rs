//! Runs the built-in scenario `allocators` on the host, and prints one metric of each run.
//!
//! `cargo run -p smrlab-harness --example run_scenario -- results`

use std::error::Error;
use std::process::ExitCode;

use smrlab_harness::{Event, Harness, Overrides, Plan, RunOptions};

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let out = std::env::args_os().nth(1).ok_or("give a folder for the results")?;

    let mut overrides = Overrides::default();
    overrides.set.push("runs_on=host".parse()?);
    let plan = Plan::load(&["allocators"], overrides)?;

    let harness = Harness::default().on_event(|event| {
        if let Event::RunFinished(record) = event {
            eprintln!("{}: {}", record.title(), record.verdict);
        }
    });
    let results = harness.prepare(&plan, &RunOptions::new(out))?.run()?;

    for record in results.records() {
        let seconds = record.metrics.get("drive.model_seconds").unwrap_or_default();
        println!("{}: the drive took {seconds:.2} s", record.labels["allocator"]);
    }
    Ok(results.status().into())
}
