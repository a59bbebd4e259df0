//! Runs experiments on emulated shingled hard drives.

#[macro_use]
mod print;

mod charts;
mod commands;
mod compare;
mod execute;
mod exit;
mod fingerprint;
mod host_machine;
mod interrupt;
mod kept_crash;
mod machine;
mod plan;
mod resources;
mod results;
mod resume;
mod rig;
mod scratch;
mod slurm;
mod statistics;
mod vm;

use std::process::ExitCode;

use clap::Parser;

/// Runs experiments on emulated shingled hard drives.
#[derive(Parser)]
#[command(version, after_help = exit::HELP)]
struct Smrlab {
    #[command(subcommand)]
    command: commands::Command,
}

fn main() -> ExitCode {
    smrlab_agent::run_if_init();
    exit::report(Smrlab::parse().command.run())
}
