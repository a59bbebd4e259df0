//! The error for a scenario that cannot run.

use std::fmt::{self, Display};

/// A scenario that cannot run as it is written.
#[derive(Debug, thiserror::Error)]
pub struct ScenarioError {
    /// The file, with the line or the option at fault.
    pub(crate) place: String,
    pub(crate) message: String,
    /// Lines that help to find the mistake.
    pub(crate) notes: Vec<String>,
}

impl ScenarioError {
    pub(crate) fn new(place: impl Display, message: impl Display) -> Self {
        Self { place: place.to_string(), message: message.to_string(), notes: Vec::new() }
    }
}

impl Display for ScenarioError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.place, self.message)?;
        self.notes.iter().try_for_each(|note| write!(formatter, "\n  {note}"))
    }
}
