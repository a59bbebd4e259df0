//! `fsck`: checks our filesystem, with all of its data.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::context::StepContext;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

/// How many problems the verdict quotes. The run's log has all of them.
const PROBLEMS_IN_VERDICT: usize = 3;

/// Checks all metadata and data of smrlab's filesystem on the first drive. Any problem fails the
/// run.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Fsck {}

impl Action for Fsck {
    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.needs_unmounted()
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        let report = smrlab_fs::fsck(context.unmounted_drive()?)?;
        let data = match report.dataless {
            true => "no data, since the filesystem is dataless".to_owned(),
            false => format!("{} bytes of data", report.data_bytes),
        };
        context.note(format!(
            "checked {} files, {} directories and {data}",
            report.files, report.directories
        ));
        report.notes.iter().chain(&report.problems).for_each(|line| context.note(line));
        let (shown, rest) =
            report.problems.split_at(report.problems.len().min(PROBLEMS_IN_VERDICT));
        match (shown.join("; "), rest.len()) {
            (shown, _) if shown.is_empty() => Ok(()),
            (shown, 0) => Err(StepError::subject(shown)),
            (shown, more) => Err(StepError::subject(format!("{shown}; and {more} more"))),
        }
    }
}
