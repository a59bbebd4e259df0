//! `smrlab shell`.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::anyhow;
use smrlab_scenario::RunsOn;

use super::select::{self, Selection};
use crate::exit::{Error, Result, Status};
use crate::kept_crash::KeptCrash;
use crate::machine::{Deadline, Machine, Stop};
use crate::plan::{self, Run};
use crate::scratch::Scratch;
use crate::vm::{Accel, QemuMachine};
use crate::{interrupt, print, rig};

#[derive(clap::Args)]
pub struct Args {
    /// A file or a built-in name. Its steps are not run; with a matrix, the first cell is used
    scenario: PathBuf,

    #[command(flatten)]
    selection: Selection,

    /// What runs the guest
    #[arg(long, value_enum, default_value_t)]
    accel: Accel,
}

pub fn run(args: &Args) -> Result<Status> {
    let overrides = args.selection.overrides(Some(RunsOn::Vm));
    let scenarios = select::load(std::slice::from_ref(&args.scenario), &overrides)?;
    let runs = plan::runs(&scenarios);
    let ([_], Some(run)) = (&scenarios[..], runs.first()) else {
        return Err(Error::bad_input(anyhow!("`shell` takes one scenario, not a folder of them")));
    };
    interrupt::catch()?;
    if io::stdin().is_terminal() {
        let cell = run.cell.params.iter().map(|(key, param)| format!(" {key}={}", param.label));
        let name = print::visible(&(run.scenario.name.clone() + &String::from_iter(cell)));
        errln!("Booting {name}. Its first drive is $DRIVE. Nothing is kept.");
        errln!("Leave with `exit`, or with Ctrl-] if the guest hangs.");
    }
    let scratch = Scratch::new_in(&std::env::temp_dir())?;
    let (status, reason) = match converse(run, args.accel, &scratch) {
        Ok(succeeded) => return Ok(if succeeded { Status::Passed } else { Status::Failed }),
        Err(Stop::Interrupted) => return Ok(Status::Interrupted),
        Err(Stop::Failed(reason) | Stop::TimedOut(reason)) => (Status::Failed, reason),
        Err(Stop::BadInput(reason)) => (Status::BadInput, reason),
        Err(Stop::RigBroke(reason)) => (Status::RigBroke, reason),
    };
    errln!("error: {}", print::visible_lines(&reason));
    Ok(status)
}

fn converse(run: &Run<'_>, accel: Accel, scratch: &Scratch) -> std::result::Result<bool, Stop> {
    let rack = rig::rack(run)?;
    let mut machine = QemuMachine::new(run, &rack, accel, scratch.path())?;
    let kept = run.cell.crash.as_deref().map(KeptCrash::read).transpose()?;
    let never = Deadline::after(smrlab_units::Time::MAX.into());
    machine.power_on(&kept.map(|kept| kept.boot()).unwrap_or_default(), never)?;
    machine.shell(never)
}
