//! Sets up a run's drives and its machine.

use std::path::Path;

use smrlab_drive::{Drive, Rack};
use smrlab_scenario::NamedDrive;
use smrlab_units::Seed;

use crate::host_machine::HostMachine;
use crate::machine::{Machine, Stop};
use crate::plan::Run;

/// Fresh drives, which leave no file behind.
pub fn rack(run: &Run<'_>) -> Result<Rack, Stop> {
    let make = |NamedDrive { name, config, .. }: &NamedDrive| {
        // By name, so that adding a drive leaves the others' weak sectors where they were.
        let seed = Seed(run.seed).named("drive").named(name);
        Drive::temporary((**config).clone(), seed).map_err(|error| {
            let is_users_image = config.image.as_ref() == Some(&error.path);
            let stop = if is_users_image { Stop::BadInput } else { Stop::RigBroke };
            stop(format!("cannot make the drive `{name}`: {error}"))
        })
    };
    run.cell.drives.iter().map(make).collect::<Result<_, _>>().map(Rack::new)
}

pub fn machine(run: &Run<'_>, rack: &Rack, _folder: &Path) -> Result<Box<dyn Machine>, Stop> {
    if run.cell.guest.is_some() {
        return Err(Stop::RigBroke("this build cannot boot a guest; use --on host".to_owned()));
    }
    let names = run.cell.drives.iter().map(|drive| drive.name.clone());
    Ok(Box::new(HostMachine::new(rack.clone(), names.collect(), Seed(run.seed))))
}
