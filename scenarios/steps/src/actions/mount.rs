//! `mount`: our filesystem, at `$MNT` in a guest and as a library on the host.

use smrlab_fs::{Filesystem, MountOptions};

use crate::context::StepContext;
use crate::files::Mounted;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

const ONLY_ON_THE_HOST: &str =
    "a guest's programs need their data, so `dataless` needs `runs_on: host`";

impl Action for MountOptions {
    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.needs_unmounted()?;
        if self.dataless && state.in_guest {
            return Err(OptionError::at("dataless", ONLY_ON_THE_HOST));
        }
        (state.is_mounted, state.is_dataless) = (Some(true), self.dataless);
        Ok(())
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        let mut options = self.clone();
        options.seed.get_or_insert(context.runner.oracle.mount_seed().0);
        let filesystem = Filesystem::mount(context.unmounted_drive()?, &options)?;
        // A comparison that asked for these logs must learn that it did not get them.
        let info = filesystem.info();
        info.shortage_of_logs().into_iter().chain(info.warnings).for_each(|it| context.note(it));
        if self.dataless {
            context.note("the filesystem is dataless: its files have no contents to check");
        }
        context.runner.mounted = Some(Mounted::new(filesystem, context.host.mount_point())?);
        Ok(())
    }
}
