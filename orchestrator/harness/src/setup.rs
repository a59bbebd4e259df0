//! Sets up a run's drives and its machine.

use std::path::Path;

use smrlab_drive::{Drive, DriveSet};
use smrlab_scenario::NamedDrive;
use smrlab_units::Seed;

use crate::Harness;
use crate::host_machine::HostMachine;
use crate::kept_crash::{self, KeptCrash};
use crate::machine::{Machine, Stop};
use crate::plan::Run;
use crate::results::Record;
use crate::vm::{QemuMachine, qemu};

/// Makes the run's drives. Their images are unlinked files, so nothing is left behind. They start
/// from the state in the folder `prepared`, if there is one.
pub fn drives(run: &Run<'_>, prepared: Option<&Path>) -> Result<DriveSet, Stop> {
    // Read the state first, so that a wrong `--crash` folder is reported as such and not as a
    // missing image.
    run.cell.crash.as_deref().map(KeptCrash::read).transpose()?;
    let make = |NamedDrive { name, config, .. }: &NamedDrive| {
        // The seed comes from the drive's name, so adding a drive does not move the weak sectors of
        // the others.
        let seed = Seed(run.seed).named("drive").named(name);
        let mut config = (**config).clone();
        config.image = prepared.map(|folder| kept_crash::image(folder, name)).or(config.image);
        if let Some(folder) = &run.cell.crash {
            config.image = Some(kept_crash::image(folder, name));
            // No fault is armed while a crash state is checked, just as in the search that found
            // it.
            config.inject.clear();
        }
        let image = config.image.clone();
        Drive::temporary(config, seed).map_err(|error| {
            let is_users_image = image.as_ref() == Some(&error.path);
            let stop = if is_users_image { Stop::BadInput } else { Stop::HarnessError };
            stop(format!("cannot make the drive `{name}`: {error}"))
        })
    };
    run.cell.drives.iter().map(make).collect::<Result<_, _>>().map(DriveSet::new)
}

/// Makes the run's machine. For a guest, it notes the kernel and QEMU in `record`.
pub fn machine(
    harness: &Harness,
    run: &Run<'_>,
    drive_set: &DriveSet,
    folder: &Path,
    record: &mut Record,
) -> Result<Box<dyn Machine>, Stop> {
    if run.cell.guest.is_some() {
        let machine = QemuMachine::new(harness, run, drive_set, folder)?;
        record.kernel = Some(machine.kernel.release().to_owned());
        record.qemu = qemu::release();
        return Ok(Box::new(machine));
    }
    let names = run.cell.drives.iter().map(|drive| drive.name.clone());
    let interrupt = harness.interrupt().clone();
    Ok(Box::new(HostMachine::new(drive_set.clone(), names.collect(), Seed(run.seed), interrupt)))
}
