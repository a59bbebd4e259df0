//! Reads what `smrlab run` wrote, even if it did not finish.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::ResultsError;
use super::files::{read_json, read_versioned};
use super::folder::{Entry, RESULTS_FILE};
use super::record::{FORMAT, Record, Verdict};

pub struct Stored {
    pub folder: PathBuf,
    /// Every run that the command planned, for all its shards.
    pub plan: Vec<Record>,
    /// The runs that have a result.
    pub finished: Vec<Record>,
}

impl Stored {
    /// `path` is a results folder, or a `results.json` by itself.
    pub fn read(path: &Path) -> Result<Self, ResultsError> {
        let unreadable = |cause| ResultsError::Unreadable { path: path.to_owned(), cause };
        let about = path.metadata().map_err(unreadable)?;
        let (plan_file, results_file) = (path.join(Entry::Plan.path()), path.join(RESULTS_FILE));
        if !about.is_dir() {
            let folder = path.parent().filter(|parent| *parent != Path::new(""));
            return Self::of_results(folder.unwrap_or(Path::new(".")), path);
        }
        match (plan_file.exists(), results_file.exists()) {
            (false, false) => Err(ResultsError::NoResults { path: path.to_owned() }),
            (false, true) => Self::of_results(path, &results_file),
            (true, true) => {
                Ok(Self { plan: runs(&plan_file)?, ..Self::of_results(path, &results_file)? }
                    .with_later_runs())
            }
            (true, false) => {
                let (folder, plan) = (path.to_owned(), runs(&plan_file)?);
                Ok(Self { folder, plan, finished: Vec::new() }.with_later_runs())
            }
        }
    }

    fn of_results(folder: &Path, file: &Path) -> Result<Self, ResultsError> {
        let plan = runs(file)?;
        let finished = plan.iter().filter(|run| run.verdict != Verdict::Skipped).cloned().collect();
        Ok(Self { folder: folder.to_owned(), plan, finished })
    }

    /// Adds the runs that have a folder and that no `results.json` lists yet.
    fn with_later_runs(mut self) -> Self {
        let listed: std::collections::HashSet<_> = self.finished.iter().map(|it| &it.id).collect();
        let read = |planned: &Record| {
            let file = self.folder.join(Entry::Run(planned.id.clone()).stamped_file());
            let record = read_json::<Record>(&file).ok()?;
            let is_current = record.fingerprint.scenario == planned.fingerprint.scenario;
            let is_finished = record.verdict != Verdict::Skipped;
            (record.id == planned.id && is_current && is_finished)
                .then(|| record.placed_as(planned))
        };
        let unlisted = self.plan.iter().filter(|planned| !listed.contains(&planned.id));
        let later: Vec<_> = unlisted.filter_map(read).collect();
        self.finished.extend(later);
        self
    }
}

fn runs(file: &Path) -> Result<Vec<Record>, ResultsError> {
    #[derive(Deserialize)]
    struct Listing {
        format: u32,
        runs: Vec<Record>,
    }
    let mut runs = read_versioned(file, FORMAT, |listing: &Listing| listing.format)?.runs;
    for run in &mut runs {
        // An id is used as a folder name, so it must not lead out of `runs/`.
        let is_name =
            !run.id.is_empty() && !run.id.starts_with('.') && !run.id.contains(['/', '\0']);
        if !is_name {
            return Err(ResultsError::BadRunId { path: file.to_owned(), id: run.id.clone() });
        }
        run.label_params();
    }
    Ok(runs)
}
