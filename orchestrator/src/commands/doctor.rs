//! `smrlab doctor`.

use smrlab_harness::HostReport;
use smrlab_text::Table;

use crate::exit::{Result, Status};
use crate::print;

#[derive(clap::Args)]
pub struct Args {
    /// Download a guest kernel into the cache if there is none; this needs apt-get, but not root
    #[arg(long)]
    fetch_kernel: bool,

    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<Status> {
    let report = super::harness().check_host(args.fetch_kernel);
    if args.json {
        print::json(&report)?;
    } else {
        show(&report);
    }
    Ok(if report.ready { Status::Passed } else { Status::HarnessError })
}

fn show(report: &HostReport) {
    let mut table = Table::new(["piece", "state", "detail"], []);
    for check in &report.checks {
        let state = match (check.ok, check.required) {
            (true, _) => "ok",
            (false, true) => "MISSING",
            (false, false) => "optional",
        };
        table.row([check.name, state, &check.detail]);
        if let Some(fix) = &check.fix {
            table.row(["", "", &format!("to get it: {fix}")]);
        }
    }
    let verdict = match report.ready {
        true => "This machine can run guests.",
        false => "This machine cannot run guests yet. Scenarios with `runs_on: host` need none.",
    };
    outln!("{table}\n{verdict}");
}
