//! `mount`: our filesystem, at `$MNT` in a guest and as a library on the host.

use smrlab_fs::{Filesystem, MountOptions};

use crate::context::StepContext;
use crate::files::Mounted;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

impl Action for MountOptions {
    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.needs_unmounted()?;
        state.is_mounted = Some(true);
        Ok(())
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        let filesystem = Filesystem::mount(context.unmounted_drive()?, self)?;
        context.runner.mounted = Some(Mounted::new(filesystem, context.host.mount_point())?);
        Ok(())
    }
}
