//! `sync`: makes all that was written durable.

use serde::{Deserialize, Serialize};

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
        if session.is_mounted() {
            return session.with_files(|files| files.sync()).1;
        }
        // A script may have written to the drive through the guest's page cache.
        if session.host.mount_point().is_some() {
            nix::unistd::sync();
        }
        session.with_blocks(|blocks| blocks.flush()).1
    }
}
