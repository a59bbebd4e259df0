//! `run`: a shell script in the guest.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::context::StepContext;
use crate::host::ONLY_IN_A_GUEST;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

/// A script that the guest runs with `sh -e`. It cannot run on the host.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Script(pub String);

impl Action for Script {
    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.is_mounted = None;
        if state.in_guest { Ok(()) } else { Err(OptionError::of_step(ONLY_IN_A_GUEST)) }
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        context.host.run_script(&self.0)?;
        // If the script unmounted our filesystem in the kernel, the filesystem has yet to make its
        // final commit.
        if context.kernel_mount().is_none() { context.unmount_ours() } else { Ok(()) }
    }
}
