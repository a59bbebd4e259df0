//! The stored form of one of the user's test cases.

use serde::{Deserialize, Serialize};

/// The whole text stays in the case's file in the run's folder.
const MAX_MESSAGE_BYTES: usize = 4000;

/// A test case from a file that a step's `cases` named.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct CaseRecord {
    /// The step, as in `step 2 (run)`.
    pub step: String,
    /// The file's path in `$OUT`.
    pub file: String,
    /// JUnit's `classname`, or nothing.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub class: String,
    /// The name that the suite gave it.
    pub name: String,
    /// How it ended.
    pub outcome: CaseOutcome,
    /// How long it took by the guest's clock, if the file says.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seconds: Option<f64>,
    /// The start of what the file says about a failure or a skip.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub message: String,
}

/// How one of the user's test cases ended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CaseOutcome {
    /// It ran, and found nothing wrong.
    Passed,
    /// It failed, which fails the run.
    Failed,
    /// It did not run.
    #[default]
    Skipped,
    /// It failed, and the step's `known_failures` or a `TODO` in TAP had said that it would.
    KnownFailure,
}

impl CaseOutcome {
    /// In the order of the `cases.*` metrics.
    pub(crate) const ALL: [Self; 4] =
        [Self::Passed, Self::Failed, Self::Skipped, Self::KnownFailure];
}

impl CaseRecord {
    pub(crate) fn full_name(&self) -> String {
        let dot = if self.class.is_empty() { "" } else { "." };
        format!("{}{dot}{}", self.class, self.name)
    }

    pub(crate) fn add_to_message(&mut self, text: &str) {
        let room = MAX_MESSAGE_BYTES.saturating_sub(self.message.len());
        self.message += &text[..text.floor_char_boundary(room)];
    }
}
