//! The `--out` folder. Nothing in it is ever deleted or overwritten: earlier results move aside,
//! and a stranger's file in our way is an error.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};

use super::record::{FORMAT, Record, Results, RunFile, Stamp, VERSION};
use super::{csv, junit};
use crate::plan::Run;
use crate::scratch::Scratch;

const RUNS: &str = "runs";
const RUN_FILE: &str = "run.json";
const EARLIER: &str = "earlier";
const RESULTS_FILE: &str = "results.json";

type Report = fn(&[Record], &mut dyn Write) -> io::Result<()>;

/// `results.json` vouches for the others, so it is written first and moved aside last.
const REPORTS: [(&str, Report); 3] = [
    (RESULTS_FILE, |records, file| write_json(&Results::new(records), file)),
    ("results.csv", csv::write),
    ("junit.xml", junit::write),
];

pub struct ResultsFolder {
    path: PathBuf,
    /// Where files are made, so that one rename makes each appear whole.
    unfinished: Scratch,
    /// Where the results that were here have gone.
    pub earlier: Option<PathBuf>,
    _lock: File,
}

impl ResultsFolder {
    pub fn open(path: &Path, runs: &[Run<'_>]) -> anyhow::Result<Self> {
        let shown = path.display();
        let unwritable = || format!("cannot write results to {shown}");
        fs::create_dir_all(path).with_context(unwritable)?;
        let lock = File::open(path).with_context(unwritable)?;
        // Some network filesystems cannot lock a folder, which is no reason to refuse them.
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            bail!("another smrlab is writing to {shown}; wait for it, or choose another --out");
        }
        let own = own_entries(path).with_context(unwritable)?;
        let reports = REPORTS.iter().map(|(name, _)| PathBuf::from(name));
        for needed in reports.chain(runs.iter().map(|run| Path::new(RUNS).join(&run.id))) {
            if path.join(&needed).symlink_metadata().is_ok() && !own.contains(&needed) {
                let file = path.join(needed);
                bail!("smrlab did not write {}; move it, or choose another --out", file.display());
            }
        }
        let unfinished = Scratch::new_in(&std::path::absolute(path)?).with_context(unwritable)?;
        fs::create_dir_all(path.join(RUNS)).with_context(unwritable)?;
        let earlier = (!own.is_empty()).then(|| move_aside(path, &own)).transpose();
        let earlier =
            earlier.with_context(|| format!("cannot move the results in {shown} aside"))?;
        Ok(Self { path: path.to_owned(), unfinished, earlier, _lock: lock })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn run_folder(&self, id: &str) -> PathBuf {
        self.path.join(RUNS).join(id)
    }

    /// Makes the folder that `run` writes to until it is published.
    pub fn begin(&self, run: &Run<'_>) -> io::Result<PathBuf> {
        let folder = self.unfinished.path().join(&run.id);
        fs::create_dir(&folder)?;
        Ok(folder)
    }

    /// Makes the run's folder appear, complete.
    pub fn publish(&self, run: &Run<'_>, record: &Record) -> io::Result<()> {
        let folder = self.unfinished.path().join(&run.id);
        let content = RunFile {
            format: FORMAT,
            smrlab: VERSION,
            record,
            resolved: &run.cell.resolved,
            scenario_folder: run.scenario.source.folder().display().to_string(),
        };
        write_durably(&folder.join(RUN_FILE), |file| write_json(&content, file))?;
        fs::rename(folder, self.run_folder(&run.id))
    }

    pub fn write_reports(&self, records: &[Record]) -> anyhow::Result<()> {
        for (name, report) in REPORTS {
            let (draft, finished) = (self.unfinished.path().join(name), self.path.join(name));
            write_durably(&draft, |file| report(records, file))
                .and_then(|()| fs::rename(&draft, &finished))
                .with_context(|| format!("cannot write {}", finished.display()))?;
        }
        Ok(())
    }
}

/// What an earlier `smrlab run` left in `folder`, relative to it.
fn own_entries(folder: &Path) -> io::Result<indexmap::IndexSet<PathBuf>> {
    let is_stamped = |file: &Path| {
        let opened = Some(file).filter(|file| file.is_file()).and_then(|it| File::open(it).ok());
        opened.is_some_and(|file| serde_json::from_reader::<_, Stamp>(BufReader::new(file)).is_ok())
    };
    let mut own = indexmap::IndexSet::new();
    if folder.join(RUNS).is_dir() {
        for entry in fs::read_dir(folder.join(RUNS))? {
            let entry = entry?;
            if is_stamped(&entry.path().join(RUN_FILE)) {
                own.insert(Path::new(RUNS).join(entry.file_name()));
            }
        }
    }
    if is_stamped(&folder.join(RESULTS_FILE)) {
        let reports = REPORTS.iter().rev().map(|(name, _)| PathBuf::from(name));
        own.extend(reports.filter(|name| folder.join(name).is_file()));
    }
    Ok(own)
}

/// Moves `entries` to a new `earlier/N`, and gives its path.
fn move_aside<'a>(
    folder: &Path,
    entries: impl IntoIterator<Item = &'a PathBuf>,
) -> io::Result<PathBuf> {
    let earlier = folder.join(EARLIER);
    fs::create_dir_all(&earlier)?;
    let numbers = fs::read_dir(&earlier)?
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse::<u32>().ok());
    let aside = earlier.join((u64::from(numbers.max().unwrap_or(0)) + 1).to_string());
    fs::create_dir(&aside)?;
    fs::create_dir(aside.join(RUNS))?;
    for entry in entries {
        fs::rename(folder.join(entry), aside.join(entry))?;
    }
    Ok(aside)
}

fn write_json(value: &impl serde::Serialize, file: &mut dyn Write) -> io::Result<()> {
    serde_json::to_writer_pretty(&mut *file, value)?;
    writeln!(file)
}

fn write_durably(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let mut file = BufWriter::new(File::create_new(path)?);
    fill(&mut file)?;
    file.into_inner()?.sync_data()
}
