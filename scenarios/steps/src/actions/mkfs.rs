//! `mkfs`: our filesystem, on the first drive.

use smrlab_fs::MkfsOptions;

use crate::context::StepContext;
use crate::oracle::Change;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

impl Action for MkfsOptions {
    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.has_array = false;
        state.needs_unmounted()
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        let drive = context.unmounted_drive()?;
        context.record(Change::Erased)?;
        Ok(smrlab_fs::mkfs(drive, self)?)
    }
}
