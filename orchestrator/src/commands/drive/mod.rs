//! `smrlab drive`: a drive by itself.

mod create;
mod fit;
mod info;
mod inject;
mod keys;
mod probe;
mod profile;
mod replay;
mod serve;

use std::io::ErrorKind;

use serde::de::{DeserializeOwned, IntoDeserializer, value};
use smrlab_drive::{DriveSet, ImageError, ImageProblem};
use smrlab_server::control::ControlError;

use crate::exit::{Error, Result, Status};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a drive image
    Create(Box<create::Args>),
    /// Show an image's keys and what it holds, and a served drive's counters
    Info(info::Args),
    /// Check a profile and print it as YAML, to copy and edit
    Profile(profile::Args),
    /// Print a fio job file that measures a real drive
    Probe(probe::Args),
    /// Make a profile from fio's reports and logs of a real drive
    Fit(fit::Args),
    /// Serve an image to your own QEMU, one guest after another
    Serve(serve::Args),
    /// Replay a block trace on a drive, or repeat a recording exactly
    Replay(Box<replay::Args>),
    /// Make a served drive fail, or list its faults
    Inject(Box<inject::Args>),
}

impl Command {
    pub fn run(self) -> Result<Status> {
        match self {
            Self::Create(args) => create::run(&args),
            Self::Info(args) => info::run(&args),
            Self::Replay(args) => replay::run(&args),
            Self::Profile(args) => profile::run(&args),
            Self::Probe(args) => probe::run(&args),
            Self::Fit(args) => fit::run(&args),
            Self::Serve(args) => serve::run(&args),
            Self::Inject(args) => inject::run(&args),
        }
    }
}

/// Reads a choice as a scenario spells it.
fn word<T: DeserializeOwned>(text: &str) -> std::result::Result<T, value::Error> {
    T::deserialize(text.into_deserializer())
}

/// The `drive.*` metrics, since the drives were started.
fn drive_metrics(drive_set: &DriveSet) -> Vec<(&'static str, f64)> {
    [drive_set.counters().metrics(), drive_set.latencies().metrics()].concat()
}

fn blame_control(error: ControlError) -> Error {
    match error {
        ControlError::Failed(_) => error.into(),
        _ => Error::bad_input(error),
    }
}

/// Chooses the exit status: a wrong path or file is bad input, and a full or failing disk is the
/// host's fault.
pub fn blame(error: ImageError) -> Error {
    use ErrorKind::*;
    match &error.problem {
        ImageProblem::Io(cause) => match cause.kind() {
            NotFound | PermissionDenied | ReadOnlyFilesystem | NotADirectory | IsADirectory
            | InvalidFilename | InvalidInput => Error::bad_input(error),
            _ => error.into(),
        },
        _ => Error::bad_input(error),
    }
}
