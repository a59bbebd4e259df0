//! Exit statuses, and errors that carry one.

use std::io::{self, ErrorKind};
use std::process::ExitCode;

pub use smrlab_harness::Status;
use smrlab_text::visible_lines;

pub const HELP: &str = "Exit status: 0 all passed, 1 a run failed, 2 the input is wrong, \
                        3 the harness or the host failed, 130 interrupted.";

/// What ends a command early. With `?`, an error of the harness library keeps its own status, and
/// any other becomes [`Status::HarnessError`]. Use [`OrBadInput`] where the input is at fault.
#[derive(Debug)]
pub struct Error {
    status: Status,
    cause: anyhow::Error,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub fn failed(cause: impl Into<anyhow::Error>) -> Self {
        Self { status: Status::Failed, cause: cause.into() }
    }

    /// A full disk stays the host's fault, even under a path that the user gave.
    pub fn bad_input(cause: impl Into<anyhow::Error>) -> Self {
        let cause = cause.into();
        let mut kinds = cause.chain().filter_map(|it| it.downcast_ref().map(io::Error::kind));
        let is_full =
            kinds.any(|kind| matches!(kind, ErrorKind::StorageFull | ErrorKind::QuotaExceeded));
        Self { status: if is_full { Status::HarnessError } else { Status::BadInput }, cause }
    }
}

impl<E: Into<anyhow::Error>> From<E> for Error {
    fn from(cause: E) -> Self {
        let cause = cause.into();
        let status =
            cause.downcast_ref().map_or(Status::HarnessError, smrlab_harness::Error::status);
        Self { status, cause }
    }
}

pub trait OrBadInput<T> {
    fn or_bad_input(self) -> Result<T>;
}

impl<T, E: Into<anyhow::Error>> OrBadInput<T> for std::result::Result<T, E> {
    fn or_bad_input(self) -> Result<T> {
        self.map_err(Error::bad_input)
    }
}

/// Prints the error, if there is one, and returns the process's exit code.
pub fn report(outcome: Result<Status>) -> ExitCode {
    let status = outcome.unwrap_or_else(|Error { status, cause }| {
        match cause.downcast_ref() {
            Some(smrlab_harness::Error::Scenarios(errors)) => {
                errors.iter().for_each(|it| errln!("error: {}", visible_lines(&it.to_string())));
            }
            _ => errln!("error: {cause:#}"),
        }
        status
    });
    let Some(error) = crate::print::lost_output() else { return status.into() };
    errln!("error: cannot write to standard output: {error}");
    status.max(Status::HarnessError).into()
}
