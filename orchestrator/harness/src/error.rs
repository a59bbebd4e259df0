//! Why a whole operation failed.

use std::io;
use std::path::PathBuf;

use smrlab_scenario::ScenarioError;
use smrlab_text::visible_lines;

use crate::{Results, ResultsError, SlurmError, Status};

/// What stops a whole operation. A single run that fails is not an error: see
/// [`Verdict`](crate::Verdict).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Scenarios are missing or invalid. There is at least one entry.
    #[error("{}", list(.0))]
    Scenarios(Vec<ScenarioError>),
    /// A guest or a Slurm job was asked for, but the harness has no `smrlab` program.
    #[error(
        "guests and Slurm's nodes run the smrlab program; name it with `Harness::with_program`"
    )]
    NoProgram,
    /// The `smrlab` program, or the running program, cannot be read.
    #[error("cannot read the program {}: {cause}", path.display())]
    #[non_exhaustive]
    UnreadableProgram {
        /// The program's file.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// A results folder cannot be read or written.
    #[error(transparent)]
    Results(#[from] ResultsError),
    /// The runs have ended, but their reports cannot be written.
    #[error("{cause}")]
    #[non_exhaustive]
    ReportsNotWritten {
        /// The results, so that they are not lost.
        results: Box<Results>,
        /// Why they were not written.
        cause: ResultsError,
    },
    /// Slurm cannot be used, or has refused the jobs.
    #[error(transparent)]
    Slurm(#[from] SlurmError),
    /// The guest of [`Harness::shell`](crate::Harness::shell) did not start, or died.
    #[error("{}", visible_lines(reason))]
    #[non_exhaustive]
    Guest {
        /// Whose fault it was.
        status: Status,
        /// One line, followed by the end of the console if there is one.
        reason: String,
    },
}

impl Error {
    /// The exit status that the error calls for.
    pub fn status(&self) -> Status {
        match self {
            Self::Scenarios(_) | Self::NoProgram => Status::BadInput,
            Self::UnreadableProgram { .. } => Status::HarnessError,
            Self::Results(cause) | Self::ReportsNotWritten { cause, .. } => cause.status(),
            Self::Slurm(cause) => cause.status(),
            Self::Guest { status, .. } => *status,
        }
    }
}

fn list(errors: &[ScenarioError]) -> String {
    let messages: Vec<_> = errors.iter().map(ScenarioError::to_string).collect();
    visible_lines(&messages.join("\n"))
}
