//! The results of a whole plan, as the library's callers see them.

use std::io::Write;
use std::path::{Path, PathBuf};

use serde::{Serialize, Serializer};

use super::record::ResultsFile;
use super::runs::RUNS;
use super::{Merged, Record, Stored, Table, export, summary};
use crate::{Error, Status};

/// A record for each run of a plan, and the folder that holds their files. It serializes as
/// `results.json`.
#[derive(Debug, Clone)]
pub struct Results {
    folder: PathBuf,
    records: Vec<Record>,
    problems: Vec<String>,
    status: Status,
}

impl Results {
    /// Reads a results folder, or a `results.json` by itself, and changes nothing. A run that was
    /// planned but has no result yet is there as [`Verdict::Skipped`](crate::Verdict::Skipped).
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let stored = [Stored::read(path.as_ref())?];
        Ok(Self::of_merge(&stored[0].folder, Merged::of(&stored)))
    }

    pub(crate) fn of_batch(folder: &Path, records: Vec<Record>) -> Self {
        let status = records.iter().map(Record::status).max().unwrap_or(Status::Passed);
        Self { folder: folder.to_owned(), records, problems: Vec::new(), status }
    }

    pub(crate) fn of_merge(folder: &Path, merged: Merged<'_>) -> Self {
        let status = merged.status();
        Self {
            folder: folder.to_owned(),
            records: merged.records,
            problems: merged.problems,
            status,
        }
    }

    /// The records, in the order of the plan.
    pub fn records(&self) -> &[Record] {
        &self.records
    }

    /// The results folder.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The folder with one run's logs and other files. A run that never started has none.
    pub fn folder_of(&self, record: &Record) -> PathBuf {
        self.folder.join(RUNS).join(&record.id)
    }

    /// Why results that were read or merged are not one whole plan: a message each for runs that
    /// are missing, present twice, or from another version of their scenario.
    pub fn problems(&self) -> &[String] {
        &self.problems
    }

    /// The worst status of any run, and at least `BadInput` if there are
    /// [`problems`](Self::problems).
    pub fn status(&self) -> Status {
        self.status
    }

    /// Plain text for a terminal: what went wrong, and a table for each scenario.
    pub fn summary(&self) -> String {
        summary::summary(self)
    }

    /// Writes one table of all runs as CSV, with each run's id, matrix values and seed in its rows.
    pub fn export(&self, table: Table, to: &mut dyn Write) -> Result<(), Error> {
        Ok(export::write(self, table, to)?)
    }
}

impl Serialize for Results {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        ResultsFile::new(&self.records).serialize(serializer)
    }
}
