//! The folder that keeps a failing crash state, and from which `--crash` brings it back.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use smrlab_agent::mirror::Replica;
use smrlab_drive::Rack;
use smrlab_scenario::NamedDrive;
use smrlab_steps::Ledger;

use crate::machine::{Boot, Stop};

const FORMAT: u32 = 1;
const STATE_FILE: &str = "state.json";
const OUT: &str = "out";

/// `state.json`: what the drives' images do not hold.
#[derive(Serialize, Deserialize)]
pub struct KeptCrash {
    format: u32,
    /// Which of the scenario's `explore_crashes` steps found it, counted from 0.
    pub search: usize,
    pub explanation: Vec<String>,
    marks: Vec<String>,
    ledger: Option<Ledger>,
}

#[derive(Deserialize)]
struct Stamp {
    format: u32,
}

pub fn image(folder: &Path, drive: &str) -> PathBuf {
    folder.join(format!("{drive}.img"))
}

/// `$OUT`, in a run's folder and in a crash state's.
pub fn out(folder: &Path) -> PathBuf {
    folder.join(OUT)
}

impl KeptCrash {
    pub fn new(search: usize, explanation: Vec<String>, boot: Boot) -> Self {
        Self { format: FORMAT, search, explanation, marks: boot.marks, ledger: boot.ledger }
    }

    pub fn boot(&self) -> Boot {
        Boot { ledger: self.ledger.clone(), marks: self.marks.clone(), is_reusable: false }
    }

    /// Keeps the drives as they are now, and `$OUT`, in a new folder inside the run's.
    pub fn write(
        &self,
        run_folder: &Path,
        name: &str,
        drives: &[NamedDrive],
        rack: &Rack,
    ) -> io::Result<()> {
        let folder = run_folder.join(name);
        fs::create_dir(&folder)?;
        for (drive, bay) in drives.iter().zip(rack.bays()) {
            bay.save_image(&image(&folder, &drive.name)).map_err(io::Error::other)?;
        }
        Replica::new(out(&folder)).copy_from(&out(run_folder))?;
        fs::write(folder.join(STATE_FILE), serde_json::to_vec(self)?)
    }

    pub fn read(folder: &Path) -> Result<Self, Stop> {
        let file = folder.join(STATE_FILE);
        let refusal = |cause: &dyn std::fmt::Display| {
            let advice = "--crash takes the crash/ folder of a failed run";
            Stop::BadInput(format!("cannot read {}: {cause}; {advice}", file.display()))
        };
        let text = fs::read(&file).map_err(|error| refusal(&error))?;
        match serde_json::from_slice(&text).map_err(|error| refusal(&error))? {
            Stamp { format: FORMAT } => serde_json::from_slice(&text).map_err(|it| refusal(&it)),
            Stamp { format } => Err(Stop::BadInput(format!(
                "{} has format {format}, and this smrlab reads format {FORMAT}",
                file.display()
            ))),
        }
    }
}
