//! The `runs/` folder. Each run's folder appears in it atomically, and only once.

use std::collections::HashSet;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::ResultsError;
use super::files::{read_json, write_json_file};
use super::record::{FORMAT, Record, RunFile, Verdict};
use crate::plan::Run;
use crate::scratch::Scratch;

pub const RUNS: &str = "runs";
pub const PREPARED: &str = "prepared";
pub const RUN_FILE: &str = "run.json";

/// Any number of processes, on any number of machines, may add to one folder.
pub struct RunFolders {
    path: PathBuf,
    /// Files are written here and then renamed, so that each appears atomically.
    pub(super) staging: Scratch,
}

impl RunFolders {
    /// `staging` must be on the same filesystem as `results`.
    pub fn new(results: &Path, staging: &Path) -> io::Result<Self> {
        let path = results.join(RUNS);
        fs::create_dir_all(&path)?;
        Ok(Self { path, staging: Scratch::new_in(&std::path::absolute(staging)?)? })
    }

    /// The result of a finished preparation, and its folder.
    pub fn read_preparation(&self, id: &str) -> Option<(Record, PathBuf)> {
        let folder = self.path.with_file_name(PREPARED).join(id);
        finished_in(&folder).map(|record| (record, folder))
    }

    /// The `prepared/` folder beside this one.
    pub fn for_preparations(&self) -> io::Result<Self> {
        let path = self.path.with_file_name(PREPARED);
        fs::create_dir_all(&path)?;
        Ok(Self { path, staging: Scratch::new_in(self.staging.path())? })
    }

    pub fn path_of(&self, id: &str) -> PathBuf {
        self.path.join(id)
    }

    pub fn ids(&self) -> io::Result<HashSet<String>> {
        let entries = fs::read_dir(&self.path)?;
        entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    pub fn read(&self, id: &str) -> Result<Record, ResultsError> {
        read_json(&self.path_of(id).join(RUN_FILE))
    }

    pub fn read_finished(&self, id: &str) -> Option<Record> {
        finished_in(&self.path_of(id))
    }

    /// Makes the folder that `run` writes to until it is published.
    pub fn begin(&self, run: &Run<'_>) -> io::Result<PathBuf> {
        let folder = self.staging.path().join(&run.id);
        fs::create_dir(&folder)?;
        Ok(folder)
    }

    /// Writes `run.json` and moves the run's folder into place. If a Slurm node that was presumed
    /// lost has finished the same run, the first result is kept. The folder of an
    /// interrupted try moves into the new one.
    pub fn publish(&self, run: &Run<'_>, record: &Record) -> io::Result<()> {
        let folder = self.staging.path().join(&run.id);
        let content = RunFile {
            format: FORMAT,
            record,
            resolved: &run.cell.resolved,
            scenario_folder: run.scenario.source.folder().display().to_string(),
        };
        write_json_file(&folder.join(RUN_FILE), &content)?;
        if self.read(&run.id).is_ok_and(|earlier| earlier.verdict == Verdict::Skipped) {
            fs::rename(self.path_of(&run.id), folder.join("interrupted"))?;
        }
        match fs::rename(folder, self.path_of(&run.id)) {
            Err(_) if self.read(&run.id).is_ok() => Ok(()),
            renamed => renamed,
        }
    }

    /// Copies a run's folder from the folder `results`, if it is there.
    pub fn copy_from(&self, results: &Path, id: &str) -> io::Result<()> {
        let original = results.join(RUNS).join(id);
        if original.symlink_metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound) {
            return Ok(());
        }
        let staged = self.staging.path().join(id);
        copy_tree(&original, &staged)?;
        fs::rename(staged, self.path_of(id))
    }
}

/// An interrupted run has a folder, for its logs, but no result.
fn finished_in(folder: &Path) -> Option<Record> {
    read_json::<Record>(&folder.join(RUN_FILE)).ok().filter(|it| it.verdict != Verdict::Skipped)
}

/// Symbolic links are copied as links, so that one made by a guest cannot pull in a file of the
/// host.
fn copy_tree(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir(to)?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let (kind, from, to) = (entry.file_type()?, entry.path(), to.join(entry.file_name()));
        if kind.is_dir() {
            copy_tree(&from, &to)?;
        } else if kind.is_symlink() {
            std::os::unix::fs::symlink(from.read_link()?, to)?;
        } else if kind.is_file() && fs::hard_link(&from, &to).is_err() {
            fs::copy(from, to)?;
        }
    }
    Ok(())
}
