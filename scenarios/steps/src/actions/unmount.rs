//! `unmount`: whichever filesystem is mounted.

use serde::{Deserialize, Serialize};

use crate::ledger::Change;
use crate::session::Session;
use crate::step::NOT_MOUNTED;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Unmount {}

impl Action for Unmount {
    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.needs_mounted()?;
        situation.is_mounted = Some(false);
        Ok(())
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        if session.runner.mounted.is_some() {
            return session.unmount_ours();
        }
        let point = session.kernel_mount().ok_or_else(|| StepError::input(NOT_MOUNTED))?;
        nix::mount::umount(point)
            .map_err(|error| StepError::subject(format!("cannot unmount: {}", error.desc())))?;
        session.record(Change::FilesPromised)
    }
}
