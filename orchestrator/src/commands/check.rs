//! `smrlab check`.

use serde_json::{Map, Value, json};
use smrlab_harness::Run;
use smrlab_text::{Table, counted, visible};

use super::select::Suite;
use crate::exit::{Result, Status};
use crate::print;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    suite: Suite,

    /// Print the runs as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<Status> {
    let plan = args.suite.plan()?;
    let (scenarios, runs) = (plan.scenarios(), plan.runs());
    if args.json {
        print::json(&json!({"format": 1, "runs": runs.iter().map(as_json).collect::<Value>()}))?;
        return Ok(Status::Passed);
    }
    for runs in runs.chunk_by(|a, b| a.scenario.name == b.scenario.name) {
        let keys = runs[0].cell.params.keys().map(String::as_str);
        let mut table = Table::new(keys.chain(["seed", "runs_on", "id"]), []);
        for run in runs {
            let labels = run.cell.params.values().map(|param| param.label.clone());
            let rest = [run.seed.to_string(), run.cell.runs_on().to_string(), run.id.clone()];
            table.row(labels.chain(rest));
        }
        outln!("{}\n\n{table}\n", visible(&runs[0].scenario.name));
    }
    outln!("Valid: {}, {}.", counted(scenarios.len(), "scenario"), counted(runs.len(), "run"));
    Ok(Status::Passed)
}

fn as_json(run: &Run<'_>) -> Value {
    let params = run.cell.params.iter().map(|(key, param)| (key.clone(), param.value.clone()));
    json!({
        "id": run.id,
        "scenario": run.scenario.name,
        "params": params.collect::<Map<_, _>>(),
        "seed": run.seed,
        "runs_on": run.cell.runs_on(),
    })
}
