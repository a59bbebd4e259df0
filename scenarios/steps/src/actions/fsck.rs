//! `fsck`: checks our filesystem, with all of its data.

use serde::{Deserialize, Serialize};

use crate::session::Session;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

/// The rest are in the run's log.
const PROBLEMS_IN_VERDICT: usize = 3;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fsck {}

impl Action for Fsck {
    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.needs_unmounted()
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        let report = smrlab_fs::fsck(session.unmounted_drive()?)?;
        session.note(format!(
            "checked {} files, {} directories and {} bytes of data",
            report.files, report.directories, report.data_bytes
        ));
        report.notes.iter().chain(&report.problems).for_each(|line| session.note(line));
        let (shown, rest) =
            report.problems.split_at(report.problems.len().min(PROBLEMS_IN_VERDICT));
        match (shown.join("; "), rest.len()) {
            (shown, _) if shown.is_empty() => Ok(()),
            (shown, 0) => Err(StepError::subject(shown)),
            (shown, more) => Err(StepError::subject(format!("{shown}; and {more} more"))),
        }
    }
}
