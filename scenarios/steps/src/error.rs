//! Why a step was refused or did not finish.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

/// Whose fault a [`StepError`] is, which decides the run's verdict.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Blame {
    /// The system under test failed or lost data. That is the drive, the filesystem or the user's
    /// program.
    Subject,
    /// The scenario asks for something impossible, or a file that it names is wrong.
    Input,
    /// The test environment failed, which says nothing about the system under test.
    Rig,
}

/// A step that did not finish.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct StepError {
    pub blame: Blame,
    pub message: String,
}

impl StepError {
    pub fn subject(message: impl Display) -> Self {
        Self { blame: Blame::Subject, message: message.to_string() }
    }

    pub fn input(message: impl Display) -> Self {
        Self { blame: Blame::Input, message: message.to_string() }
    }

    pub fn environment(message: impl Display) -> Self {
        Self { blame: Blame::Rig, message: message.to_string() }
    }

    /// Prefixes the message with what was being done.
    pub(crate) fn during(self, activity: impl Display) -> Self {
        Self { message: format!("{activity}: {}", self.message), ..self }
    }
}

/// A mistake in a step that is found before anything runs.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct OptionError {
    /// The option at fault, or `None` for the step as a whole.
    pub key: Option<&'static str>,
    pub message: String,
}

impl OptionError {
    pub(crate) fn at(key: &'static str, message: impl Display) -> Self {
        Self { key: Some(key), message: message.to_string() }
    }

    pub(crate) fn of_step(message: impl Display) -> Self {
        Self { key: None, message: message.to_string() }
    }

    pub(crate) fn require_positive(key: &'static str, value: u64) -> Result<(), Self> {
        if value == 0 { Err(Self::at(key, format!("`{key}` must be more than 0"))) } else { Ok(()) }
    }
}

impl From<OptionError> for StepError {
    fn from(error: OptionError) -> Self {
        Self::input(error)
    }
}

impl From<smrlab_scsi::Error> for StepError {
    fn from(error: smrlab_scsi::Error) -> Self {
        match error {
            smrlab_scsi::Error::Refused(_) => Self::subject(error),
            _ => Self::environment(error),
        }
    }
}

pub(crate) fn blame_for(error: &smrlab_fs::Error) -> Blame {
    use smrlab_fs::Error;
    match error {
        Error::UnsuitableDrive(_) | Error::Newer(_) | Error::Invalid(_) | Error::ReadOnly => {
            Blame::Input
        }
        Error::MissingStrategy { .. } | Error::Dataless => Blame::Input,
        Error::Drive(smrlab_scsi::Error::Transport(_)) => Blame::Rig,
        _ => Blame::Subject,
    }
}

impl From<smrlab_fs::Error> for StepError {
    fn from(error: smrlab_fs::Error) -> Self {
        let advice = match error {
            smrlab_fs::Error::Dataless => "; on the host, `mount: {dataless: true}` mounts it",
            _ => "",
        };
        Self { blame: blame_for(&error), message: format!("{error}{advice}") }
    }
}
