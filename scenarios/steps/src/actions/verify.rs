//! `verify`: reads back what the workloads wrote, and compares it with the oracle.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::Bytes;

use crate::context::StepContext;
use crate::files::OpenMode;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

const NO_DATA: &str = "a dataless filesystem has no data to verify: `fsck` checks its metadata";

/// Reads back and checks every byte that workloads wrote. After a power cut, only data that had
/// been synced must be there.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Verify {}

impl Action for Verify {
    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        if state.is_dataless && state.is_mounted == Some(true) {
            return Err(OptionError::of_step(NO_DATA));
        }
        state.needs_drive()
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        if context.runner.mounted.as_mut().is_some_and(|ours| ours.with(|it| it.is_dataless())) {
            return Err(StepError::input(NO_DATA));
        }
        let oracle = &context.runner.oracle;
        let has_blocks = !oracle.blocks().is_empty();
        let has_files = oracle.files().iter().any(|(_, it)| it.must_exist || it.kept > Bytes(0));
        let mut checks = Vec::new();
        if has_files {
            checks.push(context.with_files(|files| {
                files.start_measuring()?;
                let mut all = files.select(|_| true).into_iter();
                all.try_for_each(|id| files.read(id, OpenMode::ReadUncached))
            }));
        }
        if has_blocks {
            checks.push(context.with_blocks(|blocks| blocks.verify()));
        }
        let verified = checks.iter().flat_map(|(work, _)| work).map(|work| work.bytes_read).sum();
        context.outcome.figures.verified = Some(verified);
        checks.into_iter().try_for_each(|(_, result)| result)?;
        let has_names = context.runner.oracle.files().iter().any(|(_, it)| it.must_exist);
        if verified == Bytes(0) && !has_names {
            context.outcome.checked_nothing = true;
            context.note("nothing to verify: no workload's data is expected on the drive");
        }
        Ok(())
    }
}
