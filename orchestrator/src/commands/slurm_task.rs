//! `smrlab slurm-task`: what each task of a job array runs on its node.

use std::path::PathBuf;

use crate::exit::{Result, Status};
use crate::interrupt;

#[derive(clap::Args)]
pub struct Args {
    results: PathBuf,
    array: usize,
    task: usize,
}

pub fn run(args: &Args) -> Result<Status> {
    interrupt::catch()?;
    Ok(super::harness().run_slurm_task(&args.results, args.array, args.task)?)
}
