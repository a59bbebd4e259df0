//! Why another program did not do its job.

use std::io;
use std::process::ExitStatus;

/// A message quotes the end of standard error, since that is where programs give the cause.
const MAX_QUOTED_LINES: usize = 20;

/// A program that could not be started, or that ended without success.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ProcessError {
    /// The program was given by name alone, and no folder on `PATH` has it.
    #[error("cannot run {program}: it is not on PATH")]
    #[non_exhaustive]
    NotOnPath { program: String },
    /// The system refused to start the program.
    #[error("cannot run {program}: {cause}")]
    #[non_exhaustive]
    NotStarted { program: String, cause: io::Error },
    /// The program exited with a status other than 0, or a signal killed it.
    #[error("{program} failed ({status}){}", quote(stderr, MAX_QUOTED_LINES))]
    #[non_exhaustive]
    Failed {
        program: String,
        status: ExitStatus,
        /// What it printed on standard error, if that was captured.
        stderr: String,
    },
}

impl ProcessError {
    /// Whether the program, or the interpreter that it names, does not exist.
    pub fn is_missing(&self) -> bool {
        match self {
            Self::NotOnPath { .. } => true,
            Self::NotStarted { cause, .. } => cause.kind() == io::ErrorKind::NotFound,
            Self::Failed { .. } => false,
        }
    }

    /// The message on one line: it quotes only the last line of standard error.
    pub fn summary(&self) -> String {
        match self {
            Self::Failed { program, status, stderr } => {
                format!("{program} failed ({status}){}", quote(stderr, 1))
            }
            _ => self.to_string(),
        }
    }
}

impl From<ProcessError> for io::Error {
    fn from(error: ProcessError) -> Self {
        let kind = match &error {
            ProcessError::NotOnPath { .. } => io::ErrorKind::NotFound,
            ProcessError::NotStarted { cause, .. } => cause.kind(),
            ProcessError::Failed { .. } => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

/// A colon and the last lines of `stderr`, or nothing if it is blank.
fn quote(stderr: &str, max_lines: usize) -> String {
    let lines: Vec<_> = stderr.trim().lines().collect();
    match &lines[lines.len().saturating_sub(max_lines)..] {
        [] => String::new(),
        last => format!(": {}", last.join("\n")),
    }
}
