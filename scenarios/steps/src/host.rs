//! What the runner needs from the machine that it runs on.

use std::io;
use std::path::Path;

use smrlab_scsi::Client;

use crate::{OptionError, StepError};

/// The host process, or a guest.
pub trait Host {
    /// The drives' names, in the scenario's order. They share one clock.
    fn drives(&self) -> Vec<String>;

    /// A new connection to a drive. Several to one drive may be open at once.
    fn connect(&mut self, drive: usize) -> io::Result<Client>;

    /// `$MNT` in a guest, where files are reached through the kernel. With `None`, the runner
    /// calls the filesystem as a library.
    fn mount_point(&self) -> Option<&Path> {
        None
    }

    /// Carries out a `run` step.
    fn run_script(&mut self, _script: &str) -> Result<(), StepError> {
        Err(StepError::input(ONLY_IN_A_GUEST))
    }
}

pub(crate) const ONLY_IN_A_GUEST: &str = "`run` works only in a guest: use `runs_on: vm`";

pub(crate) fn connect(host: &mut dyn Host, drive: usize) -> Result<Client, StepError> {
    let names = host.drives();
    let name = names.get(drive).ok_or_else(|| StepError::input(crate::step::NEEDS_DRIVE))?;
    host.connect(drive).map_err(|error| {
        let is_refusal =
            error.get_ref().and_then(|cause| cause.downcast_ref::<smrlab_scsi::Error>());
        let blame = match is_refusal {
            Some(smrlab_scsi::Error::Refused(_)) => StepError::subject,
            _ => StepError::environment,
        };
        blame(format!("cannot open the drive {name}: {error}"))
    })
}

pub(crate) fn connect_all(host: &mut dyn Host) -> Result<Vec<Client>, StepError> {
    (0..host.drives().len()).map(|drive| connect(host, drive)).collect()
}

/// The index of the drive that the option `key` names.
pub(crate) fn find_drive(
    drives: &[String],
    key: &'static str,
    name: &str,
) -> Result<usize, OptionError> {
    drives.iter().position(|known| known == name).ok_or_else(|| {
        let advice = smrlab_text::did_you_mean(name, drives);
        OptionError::at(key, format!("there is no drive `{name}`{advice}"))
    })
}
