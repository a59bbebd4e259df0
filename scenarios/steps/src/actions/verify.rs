//! `verify`: reads back what the workloads wrote, and compares it with the oracle.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::Bytes;

use crate::context::StepContext;
use crate::file_ops::verify::{Checked, check, check_writable};
use crate::file_ops::with_calls;
use crate::files::OpenMode;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

const NO_DATA: &str = "a dataless filesystem has no data to verify: `fsck` checks its metadata";

/// Reads back and checks every byte that workloads wrote. After a power cut, only data that had
/// been synced must be there.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Verify {
    /// Whether it also checks that the filesystem still takes writes. The default is true after
    /// `file_ops`, and otherwise false.
    #[serde(skip_serializing_if = "Option::is_none")]
    writable: Option<bool>,
}

impl Verify {
    /// Checks what `file_ops` has left. It writes, so it comes after every other check.
    fn check_file_ops(&self, context: &mut StepContext) -> Result<Checked, StepError> {
        let (mut checked, has_cases) =
            (Checked::default(), !context.runner.oracle.cases().is_empty());
        let is_read_only =
            context.runner.mounted.as_mut().is_some_and(|it| it.with(|it| it.is_read_only()));
        let writes = self.writable.unwrap_or(has_cases && !is_read_only);
        if has_cases || writes {
            with_calls(context, |calls, oracle| {
                oracle.cases().iter().try_for_each(|case| check(calls, case, &mut checked))?;
                if writes { check_writable(calls, &checked.directories) } else { Ok(()) }
            })?;
        }
        Ok(checked)
    }
}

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
        let verified: Bytes =
            checks.iter().flat_map(|(work, _)| work).map(|work| work.bytes_read).sum();
        context.outcome.figures.verified = Some(verified);
        checks.into_iter().try_for_each(|(_, result)| result)?;
        let Checked { bytes, has_substance, .. } = self.check_file_ops(context)?;
        context.outcome.figures.verified = Some(verified + bytes);
        let has_names = context.runner.oracle.files().iter().any(|(_, it)| it.must_exist);
        if verified == Bytes(0) && !has_names && !has_substance {
            context.outcome.checked_nothing = true;
            context.note("nothing to verify: no workload's data is expected on the drive");
        }
        Ok(())
    }
}
