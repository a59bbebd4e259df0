//! The `--out` folder. Nothing in it is ever deleted or overwritten: earlier results move aside,
//! and a stranger's file in our way is an error.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use indexmap::IndexSet;

use super::files::{read_json, write_durably, write_json};
use super::record::{Record, Results, Stamp};
use super::runs::{RUN_FILE, RUNS, RunFolders};
use super::{csv, html, junit, markdown};

const EARLIER: &str = "earlier";
pub const RESULTS_FILE: &str = "results.json";

type Report = fn(&[Record], &RunFolders, &mut dyn Write) -> io::Result<()>;

/// `results.json` vouches for the others, so it is written first and moved aside last.
const REPORTS: [(&str, Report); 5] = [
    (RESULTS_FILE, |records, _, file| write_json(&Results::new(records), file)),
    ("results.csv", |records, _, file| csv::write(records, file)),
    ("junit.xml", |records, _, file| junit::write(records, file)),
    ("summary.md", |records, _, file| markdown::write(records, file)),
    ("report.html", html::write),
];

/// Something that smrlab puts in the folder.
#[derive(Debug, PartialEq, Eq, Hash)]
pub enum Entry {
    Run(String),
    Slurm,
    Plan,
    Report(&'static str),
}

impl Entry {
    pub fn path(&self) -> PathBuf {
        match self {
            Self::Run(id) => Path::new(RUNS).join(id),
            Self::Slurm => "slurm".into(),
            Self::Plan => "plan.json".into(),
            Self::Report(name) => name.into(),
        }
    }

    /// The file that shows that smrlab wrote it.
    pub fn stamped_file(&self) -> PathBuf {
        match self {
            Self::Run(_) => self.path().join(RUN_FILE),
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
    pub fn lock(path: &Path) -> Result<Self> {
        let shown = path.display();
        let unwritable = || format!("cannot write results to {shown}");
        fs::create_dir_all(path).with_context(unwritable)?;
        let lock = File::open(path).with_context(unwritable)?;
        // Some network filesystems cannot lock a folder, which is no reason to refuse them.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            bail!("another smrlab is writing to {shown}; wait for it, or choose another --out");
        }
        let runs = RunFolders::new(path, path).with_context(unwritable)?;
        Ok(Self { path: path.to_owned(), runs, _lock: lock })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn runs(&self) -> &RunFolders {
        &self.runs
    }

    /// Refuses if a stranger's file has the name of a report, of the plan or of anything `needed`.
    /// Then moves aside each of our own entries that `goes`.
    pub fn make_room(
        &self,
        needed: impl Iterator<Item = Entry>,
        goes: impl Fn(&Entry) -> bool,
    ) -> Result<()> {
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
            let file = self.path.join(entry.path());
            bail!("smrlab did not write {}; move it, or choose another --out", file.display());
        }
        let unmovable = || format!("cannot move the results in {} aside", self.path.display());
        let runs = self.runs.ids().with_context(unmovable)?.into_iter().map(Entry::Run);
        let all = runs.chain([Entry::Slurm]).chain(always());
        let going: IndexSet<_> = all.filter(|it| is_there(it) && goes(it) && is_own(it)).collect();
        if !going.is_empty() {
            let aside = self.move_aside(&going).with_context(unmovable)?;
            let has_runs = going.iter().any(|entry| matches!(entry, Entry::Run(_)));
            let what = if has_runs { "results" } else { "reports" };
            errln!("The earlier {what} have moved to {}", aside.display());
        }
        Ok(())
    }

    /// Moves `entries` to a new `earlier/N`, and gives its path.
    fn move_aside(&self, entries: &IndexSet<Entry>) -> io::Result<PathBuf> {
        let earlier = self.path.join(EARLIER);
        fs::create_dir_all(&earlier)?;
        let numbers = fs::read_dir(&earlier)?
            .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse::<u32>().ok());
        let aside = earlier.join((u64::from(numbers.max().unwrap_or(0)) + 1).to_string());
        fs::create_dir(&aside)?;
        fs::create_dir(aside.join(RUNS))?;
        for entry in entries {
            fs::rename(self.path.join(entry.path()), aside.join(entry.path()))?;
        }
        Ok(aside)
    }

    /// `runs` are those of every shard, so that a merge can tell which are missing.
    pub fn write_plan(&self, runs: &[Record]) -> Result<()> {
        self.write(&Entry::Plan, |file| Ok(serde_json::to_writer(file, &Results::new(runs))?))
    }

    pub fn write_reports(&self, records: &[Record]) -> Result<()> {
        REPORTS.iter().try_for_each(|(name, report)| {
            self.write(&Entry::Report(name), |file| report(records, &self.runs, file))
        })
    }

    fn write(
        &self,
        entry: &Entry,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let [draft, finished] =
            [self.runs.drafts.path(), &self.path].map(|it| it.join(entry.path()));
        write_durably(&draft, fill)
            .and_then(|()| fs::rename(&draft, &finished))
            .with_context(|| format!("cannot write {}", finished.display()))
    }
}
