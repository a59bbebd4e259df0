//! The `--out` folder. Nothing in it is ever deleted or overwritten: earlier results are moved
//! aside, and it is an error if someone else's file is in the way.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use indexmap::IndexSet;

use super::files::{read_json, write_durably, write_json};
use super::record::{Record, ResultsFile, Stamp};
use super::runs::{PREPARED, RUN_FILE, RUNS, RunFolders};
use super::{Results, ResultsError, csv, html, junit, markdown};
use crate::{Error, Event, Harness};

const EARLIER: &str = "earlier";
pub const RESULTS_FILE: &str = "results.json";

type Report = fn(&[Record], &RunFolders, &mut dyn Write) -> io::Result<()>;

/// The reports, in the order of writing. `results.json` is the evidence that smrlab wrote the
/// others, so it is written first and moved aside last.
const REPORTS: [(&str, Report); 5] = [
    (RESULTS_FILE, |records, _, file| write_json(&ResultsFile::new(records), file)),
    ("results.csv", |records, _, file| csv::write(records, file)),
    ("junit.xml", |records, _, file| junit::write(records, file)),
    ("summary.md", |records, _, file| markdown::write(records, file)),
    ("report.html", html::write),
];

/// Something that smrlab puts in the folder.
#[derive(Debug, PartialEq, Eq, Hash)]
pub enum Entry {
    Run(String),
    Prepared(String),
    Slurm,
    Plan,
    Report(&'static str),
}

impl Entry {
    pub fn path(&self) -> PathBuf {
        match self {
            Self::Run(id) => Path::new(RUNS).join(id),
            Self::Prepared(id) => Path::new(PREPARED).join(id),
            Self::Slurm => "slurm".into(),
            Self::Plan => "plan.json".into(),
            Self::Report(name) => name.into(),
        }
    }

    /// The file that shows that smrlab wrote it.
    pub fn stamped_file(&self) -> PathBuf {
        match self {
            Self::Run(_) | Self::Prepared(_) => self.path().join(RUN_FILE),
            Self::Slurm => self.path().join("order.json"),
            Self::Plan => self.path(),
            Self::Report(_) => RESULTS_FILE.into(),
        }
    }
}

pub struct ResultsFolder {
    path: PathBuf,
    runs: RunFolders,
    _lock: File,
}

impl ResultsFolder {
    pub fn lock(path: &Path) -> Result<Self, ResultsError> {
        let unusable = |cause| ResultsError::Unusable { path: path.to_owned(), cause };
        fs::create_dir_all(path).map_err(unusable)?;
        let lock = File::open(path).map_err(unusable)?;
        // Some network filesystems cannot lock a folder, which is no reason to refuse them.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            return Err(ResultsError::Locked { path: path.to_owned() });
        }
        let runs = RunFolders::new(path, path).map_err(unusable)?;
        Ok(Self { path: path.to_owned(), runs, _lock: lock })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn runs(&self) -> &RunFolders {
        &self.runs
    }

    /// The record of a run or a preparation.
    pub fn record_of(&self, entry: &Entry) -> Option<Record> {
        read_json(&self.path.join(entry.stamped_file())).ok()
    }

    /// The run or preparation whose folder holds `file`, if any does.
    pub fn holder_of(&self, file: &Path) -> Option<Entry> {
        let (file, own) = (file.canonicalize().ok()?, self.path.canonicalize().ok()?);
        let mut parts = file.strip_prefix(own).ok()?.iter().map(|part| part.to_str());
        match (parts.next()??, parts.next()??.to_owned()) {
            (RUNS, id) => Some(Entry::Run(id)),
            (PREPARED, id) => Some(Entry::Prepared(id)),
            _ => None,
        }
    }

    /// Fails if someone else's file has the name of a report, of the plan, or of anything in
    /// `needed`. Then it moves aside each of smrlab's own entries for which `must_move` is true.
    pub fn clear_for(
        &self,
        harness: &Harness,
        needed: impl Iterator<Item = Entry>,
        must_move: impl Fn(&Entry) -> bool,
    ) -> Result<(), ResultsError> {
        let is_there = |entry: &Entry| self.path.join(entry.path()).symlink_metadata().is_ok();
        let is_stamped =
            |entry: &Entry| read_json::<Stamp>(&self.path.join(entry.stamped_file())).is_ok();
        let has_reports = is_stamped(&Entry::Report(RESULTS_FILE));
        let is_own =
            |it: &Entry| if let Entry::Report(_) = it { has_reports } else { is_stamped(it) };
        let always = || {
            let reports = REPORTS.iter().rev().map(|(name, _)| Entry::Report(name));
            [Entry::Plan].into_iter().chain(reports)
        };
        if let Some(entry) = needed.chain(always()).find(|it| is_there(it) && !is_own(it)) {
            return Err(ResultsError::ForeignFile { path: self.path.join(entry.path()) });
        }
        let unmovable = |cause| ResultsError::MoveFailed { path: self.path.clone(), cause };
        let runs = self.runs.ids().map_err(unmovable)?.into_iter().map(Entry::Run);
        let prepared = fs::read_dir(self.path.join(PREPARED)).into_iter().flatten().flatten();
        let prepared = prepared.map(|it| Entry::Prepared(it.file_name().to_string_lossy().into()));
        let all = runs.chain(prepared).chain([Entry::Slurm]).chain(always());
        let going: IndexSet<_> =
            all.filter(|it| is_there(it) && must_move(it) && is_own(it)).collect();
        if !going.is_empty() {
            let aside = self.move_aside(&going).map_err(unmovable)?;
            let has_runs = going.iter().any(|entry| matches!(entry, Entry::Run(_)));
            harness.emit(Event::MovedAside { to: &aside, has_runs });
        }
        Ok(())
    }

    /// Moves `entries` to a new `earlier/N`, and returns its path.
    fn move_aside(&self, entries: &IndexSet<Entry>) -> io::Result<PathBuf> {
        let earlier = self.path.join(EARLIER);
        fs::create_dir_all(&earlier)?;
        let numbers = fs::read_dir(&earlier)?
            .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse::<u32>().ok());
        let aside = earlier.join((u64::from(numbers.max().unwrap_or(0)) + 1).to_string());
        fs::create_dir(&aside)?;
        fs::create_dir(aside.join(RUNS))?;
        for entry in entries {
            if let Entry::Prepared(_) = entry {
                fs::create_dir_all(aside.join(PREPARED))?;
            }
            fs::rename(self.path.join(entry.path()), aside.join(entry.path()))?;
        }
        Ok(aside)
    }

    /// Writes `plan.json`. `runs` includes the runs of every shard, so that a merge can tell which
    /// are missing.
    pub fn write_plan(&self, runs: &[Record]) -> Result<(), ResultsError> {
        self.write(&Entry::Plan, |file| {
            Ok(serde_json::to_writer(file, &ResultsFile::of_plan(runs))?)
        })
    }

    /// Writes the reports of `results`, and passes them on. They are passed on in the error too, so
    /// that a full disk does not lose the figures.
    pub fn finish(&self, results: Results) -> Result<Results, Error> {
        let written = REPORTS.iter().try_for_each(|(name, report)| {
            self.write(&Entry::Report(name), |file| report(results.records(), &self.runs, file))
        });
        match written {
            Ok(()) => Ok(results),
            Err(cause) => Err(Error::ReportsNotWritten { results: Box::new(results), cause }),
        }
    }

    fn write(
        &self,
        entry: &Entry,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), ResultsError> {
        let [staged, finished] =
            [self.runs.staging.path(), &self.path].map(|it| it.join(entry.path()));
        write_durably(&staged, fill)
            .and_then(|()| fs::rename(&staged, &finished))
            .map_err(|cause| ResultsError::WriteFailed { path: finished, cause })
    }
}
