//! `mount`: our filesystem, at `$MNT` in a guest and as a library on the host.

use smrlab_fs::{Filesystem, MountOptions};

use crate::files::Mounted;
use crate::session::Session;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

impl Action for MountOptions {
    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.needs_unmounted()?;
        situation.is_mounted = Some(true);
        Ok(())
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        let filesystem = Filesystem::mount(session.unmounted_drive()?, self)?;
        session.runner.mounted = Some(Mounted::new(filesystem, session.host.mount_point())?);
        Ok(())
    }
}
