//! `sync`: makes all that was written durable.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::context::StepContext;
use crate::host::connect;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

/// Makes everything written so far durable: syncs the mounted filesystem, or else flushes the first
/// drive or the array.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SyncAll {}

impl Action for SyncAll {
    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.needs_drive()
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        // A script may have written to any drive, and through the guest's page cache.
        if context.host.mount_point().is_some() {
            nix::unistd::sync();
            for drive in 1..context.host.drives().len() {
                // A drive that cannot be opened has failed, and has nothing to flush.
                if let Ok(mut client) = connect(context.host, drive) {
                    client.flush()?;
                }
            }
        }
        if context.is_mounted() {
            context.with_files(|files| files.sync()).1
        } else {
            context.with_blocks(|blocks| blocks.flush()).1
        }
    }
}
