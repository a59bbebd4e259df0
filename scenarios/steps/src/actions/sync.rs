//! `sync`: makes all that was written durable.

use serde::{Deserialize, Serialize};

use crate::host::connect;
use crate::session::Session;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SyncAll {}

impl Action for SyncAll {
    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.needs_drive()
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        // A script may have written to any drive, and through the guest's page cache.
        if session.host.mount_point().is_some() {
            nix::unistd::sync();
            for drive in 1..session.host.drives().len() {
                // One that has died holds nothing to save.
                if let Ok(mut client) = connect(session.host, drive) {
                    client.flush()?;
                }
            }
        }
        if session.is_mounted() {
            session.with_files(|files| files.sync()).1
        } else {
            session.with_blocks(|blocks| blocks.flush()).1
        }
    }
}
