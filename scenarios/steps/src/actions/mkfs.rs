//! `mkfs`: our filesystem, on the first drive.

use smrlab_fs::MkfsOptions;

use crate::ledger::Change;
use crate::session::Session;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

impl Action for MkfsOptions {
    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.has_array = false;
        situation.needs_unmounted()
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        let drive = session.unmounted_drive()?;
        session.record(Change::Erased)?;
        Ok(smrlab_fs::mkfs(drive, self)?)
    }
}
