//! `run`: a shell script in the guest.

use serde::{Deserialize, Serialize};

use crate::host::ONLY_IN_A_GUEST;
use crate::session::Session;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Script(pub String);

impl Action for Script {
    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.is_mounted = None;
        if situation.in_guest { Ok(()) } else { Err(OptionError::whole(ONLY_IN_A_GUEST)) }
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        session.host.run_script(&self.0)?;
        // The script may have unmounted our filesystem, which then has yet to commit.
        if session.kernel_mount().is_none() { session.unmount_ours() } else { Ok(()) }
    }
}
