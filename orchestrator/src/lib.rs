//! The `smrlab` command. It parses arguments and prints; the work is done by `smrlab_harness` and
//! the other library crates.
//!
//! A program that registers a [`strategy`] and then calls [`main`] is a whole `smrlab`.

#[macro_use]
mod print;

mod commands;
mod exit;
mod follow;
mod interrupt;
mod logging;
mod progress;

use std::process::ExitCode;

use clap::Parser;
pub use smrlab_fs::strategy;

/// Runs experiments on emulated shingled hard drives.
#[derive(Parser)]
#[command(name = "smrlab", version, after_help = exit::HELP)]
struct Smrlab {
    #[command(subcommand)]
    command: commands::Command,

    /// Log to standard error: -v the main events, -vv details, -vvv everything. SMRLAB_LOG takes a
    /// filter, as in warn,smrlab_server=debug
    #[arg(short, long, global = true, action = clap::ArgAction::Count, display_order = 900)]
    verbose: u8,
}

/// Runs the whole command line, or the agent if this process is a guest's `init`.
pub fn main() -> ExitCode {
    smrlab_agent::run_if_init();
    let Smrlab { command, verbose } = match Smrlab::try_parse() {
        Ok(parsed) => parsed,
        Err(mistake) if mistake.use_stderr() => mistake.exit(),
        // This is the help or the version, and `exit` would ignore a failure to print it.
        Err(answer) => {
            print::note_written(answer.print());
            return exit::report(Ok(exit::Status::Passed));
        }
    };
    exit::report(logging::start(verbose).and_then(|()| command.run()))
}
