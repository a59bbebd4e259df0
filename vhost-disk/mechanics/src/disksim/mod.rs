//! Imports a disk from DiskSim 4.0's `.diskspecs`, `.model` and `.seek` files.

mod controller;
mod layout;
mod parameters;
mod seek;
mod syntax;

use std::fmt;
use std::path::{Path, PathBuf};

use smrlab_units::{Bytes, Sectors};

use self::parameters::Block;
use crate::BLOCK;
use crate::model::{Model, RPM};
use crate::scheduler::SchedulerName;

/// A DiskSim disk as a profile. Its sectors hold 512 bytes.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Disk {
    pub name: String,
    pub model: Model,
    pub capacity: Bytes,
    pub write_cache: bool,
    pub scheduler: SchedulerName,
    /// One sentence for each thing that the import ignored or changed.
    pub notes: Vec<String>,
}

/// Why DiskSim files could not be imported, with the file and line at fault.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub struct ImportError {
    file: PathBuf,
    line: Option<usize>,
    problem: String,
}

impl ImportError {
    fn new(file: &Path, line: Option<usize>, problem: impl fmt::Display) -> Self {
        Self { file: file.to_owned(), line, problem: problem.to_string() }
    }
}

impl fmt::Display for ImportError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(formatter, "{}{line}: {}", self.file.display(), self.problem)
    }
}

/// Reads the first `disksim_disk` of a file. The files that it names are relative to it.
pub fn import(path: &Path) -> Result<Disk, ImportError> {
    let blocks = syntax::parse_file(path)?;
    let disks: Vec<_> = blocks.iter().filter(|block| block.kind == "disksim_disk").collect();
    let Some((&disk, others)) = disks.split_first() else {
        return Err(ImportError::new(path, None, "has no `disksim_disk` block"));
    };
    let mut notes = Vec::new();
    if !others.is_empty() {
        let names: Vec<_> = others.iter().map(|other| other.name.as_str()).collect();
        notes.push(format!("took the disk {} and ignored {}", disk.name, names.join(", ")));
    }

    let mut model = platters(disk.block("Model")?, &mut notes)?;
    let (write_cache, scheduler) = controller::import(disk, &mut model, &mut notes)?;
    seek::separate_overhead(&mut model, &mut notes);
    model.check().map_err(|error| disk.error(format!("describes no possible disk: {error}")))?;
    let capacity = capacity(disk.block("Model")?, &model, &mut notes)?;

    let mut ignored = Vec::new();
    disk.list_ignored(&mut ignored);
    if !ignored.is_empty() {
        notes.push(format!("ignored: {}", ignored.join("; ")));
    }
    Ok(Disk { name: disk.name.clone(), model, capacity, write_cache, scheduler, notes })
}

/// Imports everything but the controller: rotation, seek curves and layout.
fn platters(disk: &Block, notes: &mut Vec<String>) -> Result<Model, ImportError> {
    let mechanics = disk.block("Mechanical Model")?;
    let rpm = mechanics.get("Rotation speed (in rpms)")?;
    let speed = rpm.number()?.round() as u32;
    if !RPM.contains(&speed) {
        return Err(rpm.error(format!("must be from {} to {}", RPM.start(), RPM.end())));
    }
    let mut model = Model::bare(speed, disk.get("Number of data surfaces")?.integer()?);
    let cylinders = disk.get("Number of cylinders")?.integer()?;
    seek::import(mechanics, cylinders, &mut model, notes)?;
    model.recording = layout::import(disk, &model)?;
    // The other types replace the rotation by an average or a constant.
    mechanics.accept("Access time type", "trackSwitchPlusRotation");
    Ok(model)
}

fn capacity(disk: &Block, model: &Model, notes: &mut Vec<String>) -> Result<Bytes, ImportError> {
    let stated = Sectors(disk.get("Block count")?.integer()?);
    let held = BLOCK.sectors_within(model.capacity());
    if stated.0 == 0 {
        return Err(disk.get("Block count")?.error("must be at least 1"));
    }
    if stated > held {
        notes
            .push(format!("the zones hold {held} blocks, and were widened to the stated {stated}"));
    }
    Ok(BLOCK.bytes_in(stated))
}
