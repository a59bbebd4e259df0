//! `smrlab mark`.

use std::path::PathBuf;

use anyhow::{Context, anyhow};
use smrlab_scenario::Mark;

use crate::exit::{OrBadInput, Result, Status};

#[derive(clap::Args)]
pub struct Args {
    /// One word, which $MARKS holds after any later power cut, and which `at_mark` can wait for
    name: Mark,

    /// Any smrlab drive's block device [default: $DRIVE]
    #[arg(long, value_name = "DEVICE")]
    drive: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<Status> {
    let device = args.drive.clone().or_else(|| std::env::var_os("DRIVE").map(PathBuf::from));
    let no_device = || anyhow!("$DRIVE is not set: mark from a step in a guest, or give --drive");
    let device = device.ok_or_else(no_device).or_bad_input()?;
    let unreachable = || format!("cannot make a mark on {}", device.display());
    let mut drive = smrlab_device::open(&device).with_context(unreachable).or_bad_input()?;
    drive.mark(args.name.as_str()).with_context(unreachable)?;
    Ok(Status::Passed)
}
