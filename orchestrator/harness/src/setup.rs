//! Sets up a run's drives and its machine.

use std::path::Path;

use smrlab_drive::{Drive, Rack};
use smrlab_scenario::NamedDrive;
use smrlab_units::Seed;

use crate::Harness;
use crate::host_machine::HostMachine;
use crate::kept_crash::{self, KeptCrash};
use crate::machine::{Machine, Stop};
use crate::plan::Run;
use crate::results::Record;
use crate::vm::{QemuMachine, qemu};

/// Fresh drives, which leave no file behind.
pub fn rack(run: &Run<'_>) -> Result<Rack, Stop> {
    // A folder that is no crash state is told so, before its images are missed.
    run.cell.crash.as_deref().map(KeptCrash::read).transpose()?;
    let make = |NamedDrive { name, config, .. }: &NamedDrive| {
        // By name, so that adding a drive leaves the others' weak sectors where they were.
        let seed = Seed(run.seed).named("drive").named(name);
        let mut config = (**config).clone();
        if let Some(folder) = &run.cell.crash {
            config.image = Some(kept_crash::image(folder, name));
            // As in the search, a crash state has no fault armed.
            config.inject.clear();
        }
        let image = config.image.clone();
        Drive::temporary(config, seed).map_err(|error| {
            let is_users_image = image.as_ref() == Some(&error.path);
            let stop = if is_users_image { Stop::BadInput } else { Stop::HarnessError };
            stop(format!("cannot make the drive `{name}`: {error}"))
        })
    };
    run.cell.drives.iter().map(make).collect::<Result<_, _>>().map(Rack::new)
}

/// Notes in `record` what a guest runs on.
pub fn machine(
    harness: &Harness,
    run: &Run<'_>,
    rack: &Rack,
    folder: &Path,
    record: &mut Record,
) -> Result<Box<dyn Machine>, Stop> {
    if run.cell.guest.is_some() {
        let machine = QemuMachine::new(harness, run, rack, folder)?;
        record.accelerator = Some(machine.accelerator.to_string());
        record.kernel = Some(machine.kernel.release().to_owned());
        record.qemu = qemu::release();
        return Ok(Box::new(machine));
    }
    let names = run.cell.drives.iter().map(|drive| drive.name.clone());
    let interrupt = harness.interrupt().clone();
    Ok(Box::new(HostMachine::new(rack.clone(), names.collect(), Seed(run.seed), interrupt)))
}
