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
        let mut options = self.clone();
        options.seed.get_or_insert(context.runner.oracle.mount_seed().0);
        let filesystem = Filesystem::mount(context.unmounted_drive()?, &options)?;
        // A comparison that asked for these logs must learn that it did not get them.
        if let Some(shortage) = filesystem.info().shortage_of_logs() {
            context.note(shortage);
        }
        context.runner.mounted = Some(Mounted::new(filesystem, context.host.mount_point())?);
        Ok(())
    }
}
