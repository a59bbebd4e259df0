//! Exit statuses, and errors that know which one they deserve.

use std::process::ExitCode;

pub const HELP: &str = "Exit status: 0 all passed, 1 a run failed, 2 the input is wrong, \
                        3 the rig broke, 130 interrupted.";

/// Where several apply, the highest is given.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Passed = 0,
    /// The thing under test broke a promise.
    Failed = 1,
    /// The user must change a file or an option.
    BadInput = 2,
    /// Our rig broke, which says nothing about the thing under test.
    RigBroke = 3,
    /// As a shell reports a command that Ctrl-C ended.
    Interrupted = 130,
}

/// What ends a command early. `?` blames the rig; see [`OrBadInput`] to blame the input.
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

    pub fn bad_input(cause: impl Into<anyhow::Error>) -> Self {
        Self { status: Status::BadInput, cause: cause.into() }
    }
}

impl<E: Into<anyhow::Error>> From<E> for Error {
    fn from(cause: E) -> Self {
        Self { status: Status::RigBroke, cause: cause.into() }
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

/// Prints the error, if there is one, and gives the process's exit code.
pub fn report(outcome: Result<Status>) -> ExitCode {
    let status = outcome.unwrap_or_else(|error| {
        errln!("error: {:#}", error.cause);
        error.status
    });
    ExitCode::from(status as u8)
}

/// What a caught panic said.
pub fn describe_panic(panic: &(dyn std::any::Any + Send)) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    format!("panicked: {}", text.or_else(|| panic.downcast_ref().copied()).unwrap_or("no message"))
}
