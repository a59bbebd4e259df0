//! The folder that keeps a failing crash state, and from which `--crash` brings it back.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use smrlab_agent::mirror::Replica;
use smrlab_drive::DriveSet;
use smrlab_scenario::NamedDrive;
use smrlab_steps::Oracle;

use crate::ResultsError;
use crate::machine::{Boot, Stop};
use crate::results::read_versioned;

/// Format 2 is format 1 with the operations of `file_ops` in its oracle. It is written only if
/// there are some, since an older program would pass over them.
const FORMAT: u32 = 2;
const STATE_FILE: &str = "state.json";
const OUT: &str = "out";

/// The contents of `state.json`: the parts of a crash state that are not in the drives' images.
#[derive(Serialize, Deserialize)]
pub struct KeptCrash {
    format: u32,
    /// Which of the scenario's `explore_crashes` steps found it, counted from 0.
    pub search: usize,
    pub explanation: Vec<String>,
    marks: Vec<String>,
    /// The stored name is that of release 0.1.0.
    #[serde(rename = "ledger")]
    oracle: Option<Oracle>,
}

pub fn image(folder: &Path, drive: &str) -> PathBuf {
    folder.join(format!("{drive}.img"))
}

/// Makes `folder`, with an image of each drive as a read would see it now.
pub fn save_images(folder: &Path, drives: &[NamedDrive], drive_set: &DriveSet) -> io::Result<()> {
    fs::create_dir(folder)?;
    for (drive, handle) in drives.iter().zip(drive_set.drives()) {
        handle.save_image(&image(folder, &drive.name)).map_err(io::Error::other)?;
    }
    Ok(())
}

/// The copy of `$OUT` in a run's folder or a crash state's folder.
pub fn out(folder: &Path) -> PathBuf {
    folder.join(OUT)
}

impl KeptCrash {
    pub fn new(search: usize, explanation: Vec<String>, boot: Boot) -> Self {
        let has_file_ops = boot.oracle.as_ref().and_then(Oracle::last_file_ops).is_some();
        let format = if has_file_ops { FORMAT } else { 1 };
        Self { format, search, explanation, marks: boot.marks, oracle: boot.oracle }
    }

    pub fn boot(&self) -> Boot {
        Boot { oracle: self.oracle.clone(), marks: self.marks.clone(), ..Boot::default() }
    }

    /// Saves the drives as they are now, and `$OUT`, in a new folder inside the run's.
    pub fn write(
        &self,
        run_folder: &Path,
        name: &str,
        drives: &[NamedDrive],
        drive_set: &DriveSet,
    ) -> io::Result<()> {
        let folder = run_folder.join(name);
        save_images(&folder, drives, drive_set)?;
        Replica::new(out(&folder)).copy_from(&out(run_folder))?;
        fs::write(folder.join(STATE_FILE), serde_json::to_vec(self)?)
    }

    pub fn read(folder: &Path) -> Result<Self, Stop> {
        let file = folder.join(STATE_FILE);
        read_versioned(&file, FORMAT, |kept: &Self| kept.format).map_err(|error| {
            Stop::BadInput(match error {
                ResultsError::NewerFormat { format, .. } => format!(
                    "{} has format {format}, and this smrlab reads up to format {FORMAT}",
                    file.display()
                ),
                _ => format!("{error}; --crash takes the crash/ folder of a failed run"),
            })
        })
    }
}
