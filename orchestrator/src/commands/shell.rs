//! `smrlab shell`.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::anyhow;
use smrlab_harness::Plan;
use smrlab_scenario::RunsOn;
use smrlab_text::visible;

use super::debugging::Debugging;
use super::select::{AccelOption, Selection};
use crate::exit::{Error, Result, Status};
use crate::interrupt;

#[derive(clap::Args)]
pub struct Args {
    /// A file or a built-in name. Its steps are not run; with a matrix, the first cell is used
    scenario: PathBuf,

    #[command(flatten)]
    selection: Selection,

    /// What runs the guest
    #[arg(long, value_enum, default_value_t)]
    accel: AccelOption,

    #[command(flatten)]
    debugging: Debugging,
}

pub fn run(args: &Args) -> Result<Status> {
    let overrides = args.selection.overrides(Some(RunsOn::Vm));
    let plan = Plan::load(&[&args.scenario], overrides)?;
    let runs = plan.runs();
    let ([_], Some(run)) = (plan.scenarios(), runs.first()) else {
        return Err(Error::bad_input(anyhow!("`shell` takes one scenario, not a folder of them")));
    };
    interrupt::catch()?;
    if io::stdin().is_terminal() {
        let cell = run.cell.params.iter().map(|(key, param)| format!(" {key}={}", param.label));
        let name = visible(&(run.scenario.name.clone() + &String::from_iter(cell)));
        errln!("Booting {name}. Its first drive is $DRIVE. Nothing is kept.");
        errln!("Leave with `exit`, or with Ctrl-] if the guest hangs.");
    }
    let harness = super::harness().with_accel(args.accel.into());
    Ok(args.debugging.apply(harness, &plan)?.shell(run)?)
}
