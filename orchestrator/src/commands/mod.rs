//! The subcommands, one file each.

mod check;
mod compare;
mod debugging;
mod doctor;
mod drive;
mod export;
mod fs;
mod fsync;
mod generate;
mod init;
mod list;
mod mark;
mod metric;
mod plan;
mod report;
mod run;
mod select;
mod shell;
mod slurm_task;
mod trace;
mod yaml;

use std::sync::{Mutex, PoisonError};

use smrlab_harness::Harness;

use crate::exit::{Result, Status};
use crate::interrupt;
use crate::progress::Progress;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run scenarios, write their results and print a summary
    Run(run::Args),
    /// Validate scenarios and list their runs, starting nothing
    Check(check::Args),
    /// Merge folders of results, and write their reports
    Report(report::Args),
    /// Rank the cells of one set of results, or tell real changes between two sets from noise
    Compare(compare::Args),
    /// Print the time series or the latencies of all runs as one CSV table
    Export(export::Args),
    #[command(hide = true)]
    SlurmTask(slurm_task::Args),
    /// Name the built-in scenarios, profiles, strategies, steps and metrics
    List(list::Args),
    /// Write a commented scenario to start from
    Init(init::Args),
    /// Say what this machine lacks to run guests, and how to get it
    Doctor(doctor::Args),
    /// Boot a scenario's guest with its drives, and give an interactive shell
    Shell(shell::Args),
    /// In a guest: name this moment, for `explore_crashes` and for faults
    Mark(mark::Args),
    /// In a guest: give a figure of your own, or those of a fio report, to the results
    Metric(metric::Args),
    #[command(hide = true)]
    Fsync(fsync::Args),
    /// A drive by itself, for your own QEMU
    #[command(subcommand)]
    Drive(drive::Command),
    /// Calculate codes, latencies and overheads, starting nothing
    #[command(subcommand)]
    Plan(plan::Command),
    /// The filesystem by itself, on a block device or a drive image
    #[command(subcommand)]
    Fs(fs::Command),
    /// Look into a block trace
    #[command(subcommand)]
    Trace(trace::Command),
    /// Print shell completions, the man page, or a JSON Schema of scenarios
    #[command(subcommand)]
    Generate(generate::Command),
}

impl Command {
    pub fn run(self) -> Result<Status> {
        match self {
            Self::Run(args) => run::run(&args),
            Self::Check(args) => check::run(&args),
            Self::Report(args) => report::run(&args),
            Self::Compare(args) => compare::run(&args),
            Self::Export(args) => export::run(&args),
            Self::SlurmTask(args) => slurm_task::run(&args),
            Self::List(args) => list::run(&args),
            Self::Init(args) => init::run(&args),
            Self::Doctor(args) => doctor::run(&args),
            Self::Shell(args) => shell::run(&args),
            Self::Mark(args) => mark::run(&args),
            Self::Metric(args) => metric::run(&args),
            Self::Fsync(args) => fsync::run(&args),
            Self::Drive(command) => command.run(),
            Self::Plan(command) => command.run(),
            Self::Fs(command) => command.run(),
            Self::Trace(command) => command.run(),
            Self::Generate(command) => command.run(),
        }
    }
}

/// A harness that shows its progress, and whose guests and Slurm jobs run this very program.
fn harness() -> Harness {
    harness_showing(Progress::default())
}

fn harness_showing(progress: Progress) -> Harness {
    let name = std::env::args_os().next().unwrap_or_else(|| "smrlab".into());
    let progress = Mutex::new(progress);
    Harness::default()
        // This path still leads to the running program after a rebuild has replaced its file.
        .with_program("/proc/self/exe")
        .with_command_name(name.to_string_lossy())
        .with_interrupt(interrupt::flag().clone())
        .on_event(move |event| progress.lock().unwrap_or_else(PoisonError::into_inner).show(event))
}
