//! `unmount`: whichever filesystem is mounted.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::context::StepContext;
use crate::oracle::Change;
use crate::step::NOT_MOUNTED;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

/// Unmounts whichever filesystem is mounted.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Unmount {}

impl Action for Unmount {
    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.needs_mounted()?;
        state.is_mounted = Some(false);
        Ok(())
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        if context.runner.mounted.is_some() {
            return context.unmount_ours();
        }
        let point = context.kernel_mount().ok_or_else(|| StepError::input(NOT_MOUNTED))?;
        nix::mount::umount(point)
            .map_err(|error| StepError::subject(format!("cannot unmount: {}", error.desc())))?;
        context.record(Change::FilesSynced)
    }
}
