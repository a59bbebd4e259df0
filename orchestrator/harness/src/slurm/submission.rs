//! The `slurm/` folder of a results folder: all that a node needs to carry out its runs.
//!
//! It holds copies of the scenarios and of smrlab, so the user may edit and build while jobs wait.

use std::fs;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use smrlab_scenario::{Only, Overrides, Source};
use smrlab_units::Seed;

use super::{SlurmError, client};
use crate::execute::{Invocation, Job};
use crate::fingerprint::Fingerprint;
use crate::results::{Entry, FORMAT, VERSION, read_json, write_json_file};
use crate::{Accel, Plan, ResultsError};

const PROGRAM: &str = "smrlab";
/// The id of each job that was submitted, on a line of its own.
const JOBS: &str = "jobs";
const SCRIPT: &str = "task.sh";
/// The job script is constant. Everything from the user arrives as an argument or in a file, so
/// nothing needs quoting.
const SCRIPT_TEXT: &str =
    "#!/bin/sh\nexec \"$1/slurm/smrlab\" slurm-task \"$1\" \"$2\" \"$SLURM_ARRAY_TASK_ID\"\n";

#[derive(Serialize, Deserialize)]
pub struct Submission {
    format: u32,
    smrlab: String,
    /// The name of all of its jobs. It is stored before any is submitted, so that every job can be
    /// found later.
    pub job_name: String,
    /// A checksum of the runs' ids and fingerprints.
    work: Seed,
    scenarios: Vec<(String, Source)>,
    overrides: Overrides,
    pub invocation: Invocation,
    pub accel: Accel,
}

/// Enough to find one run without reading every cell of its scenario.
#[derive(Serialize, Deserialize)]
pub struct TaskRun {
    pub id: String,
    pub position: usize,
    scenario: String,
    cell: Vec<String>,
}

impl TaskRun {
    pub fn of(Job { planned, .. }: &Job<'_>) -> Self {
        Self {
            id: planned.id.clone(),
            position: planned.position,
            scenario: planned.scenario.clone(),
            cell: planned.labels.iter().map(|(key, label)| format!("{key}={label}")).collect(),
        }
    }
}

impl Submission {
    pub fn new(plan: &Plan, invocation: Invocation, accel: Accel, jobs: &[Job<'_>]) -> Self {
        let (scenarios, mut overrides) = (plan.scenarios(), plan.overrides().clone());
        overrides.crash = overrides.crash.map(|it| std::path::absolute(&it).unwrap_or(it));
        let add = |sum: Seed, job: &Job<'_>| {
            let Fingerprint { smrlab, scenario, inputs } = &job.planned.fingerprint;
            sum.named(&job.run.id).named(smrlab).named(scenario).named(inputs)
        };
        Self {
            format: FORMAT,
            smrlab: VERSION.to_owned(),
            job_name: format!("smrlab-{:012x}", RandomState::new().hash_one(()) >> 16),
            work: jobs.iter().fold(Seed(0), add),
            scenarios: scenarios.iter().map(|it| (it.name.clone(), it.source.clone())).collect(),
            overrides,
            invocation,
            accel,
        }
    }

    /// Checks that a batch whose submission would be `new` may wait for this submission's jobs.
    pub fn check_same_as(&self, new: &Self, means_to_wait: bool) -> Result<(), SlurmError> {
        if !means_to_wait {
            Err(self.still_running())
        } else if self.work != new.work {
            Err(SlurmError::PlanChanged { job_name: self.job_name.clone() })
        } else {
            Ok(())
        }
    }

    pub fn still_running(&self) -> SlurmError {
        SlurmError::StillRunning { job_name: self.job_name.clone() }
    }

    /// A plan that has `run`. It is narrowed to the run's cell, so that a large matrix loads quickly.
    pub fn plan_for(&self, run: &TaskRun) -> Result<Plan, SlurmError> {
        let sources = self.scenarios.iter().filter(|(name, _)| *name == run.scenario);
        let mut overrides = self.overrides.clone();
        overrides.only = run.cell.iter().filter_map(|it| it.parse::<Only>().ok()).collect();
        Plan::of_sources(sources.map(|(_, source)| source.clone()).collect(), overrides)
            .map_err(|error| SlurmError::BadTask(error.to_string()))
    }
}

pub struct SubmissionFolder {
    /// This is absolute, because the nodes start in another directory.
    pub results: PathBuf,
    pub path: PathBuf,
}

impl SubmissionFolder {
    pub fn within(results: &Path) -> Result<Self, ResultsError> {
        let unusable = |cause| ResultsError::Unusable { path: results.to_owned(), cause };
        let results = std::path::absolute(results).map_err(unusable)?;
        Ok(Self { path: results.join(Entry::Slurm.path()), results })
    }

    fn submission_file(&self) -> PathBuf {
        self.results.join(Entry::Slurm.stamped_file())
    }

    fn array_file(&self, array: usize) -> PathBuf {
        self.path.join(format!("array-{array}.json"))
    }

    pub fn script(&self) -> PathBuf {
        self.path.join(SCRIPT)
    }

    /// Where runs in progress write. A node that dies leaves its files here.
    pub fn staging(&self) -> PathBuf {
        self.path.join("unfinished")
    }

    /// The path of a task's log, relative to the folder. `task` may be Slurm's pattern `%a`.
    pub fn log_name(array: usize, task: impl std::fmt::Display) -> String {
        format!("logs/{array}-{task}.log")
    }

    /// Writes the folder, with a copy of the `smrlab` program at `program`.
    pub fn create(&self, submission: &Submission, program: &Path) -> Result<(), ResultsError> {
        let write = || -> io::Result<_> {
            fs::create_dir(&self.path)?;
            write_json_file(&self.submission_file(), submission)?;
            fs::create_dir(self.path.join("logs"))?;
            fs::create_dir(self.staging())?;
            fs::write(self.script(), SCRIPT_TEXT)?;
            fs::copy(program, self.path.join(PROGRAM)).map(drop)
        };
        write().map_err(|cause| ResultsError::WriteFailed { path: self.path.clone(), cause })
    }

    /// Stores the runs of each task of a new array, and returns the array's number.
    pub fn add_array(&self, tasks: &[Vec<TaskRun>]) -> Result<usize, ResultsError> {
        let array = (0..usize::MAX).find(|&it| !self.array_file(it).exists()).unwrap_or_default();
        let path = self.array_file(array);
        write_json_file(&path, &tasks)
            .map_err(|cause| ResultsError::WriteFailed { path, cause })?;
        Ok(array)
    }

    pub fn add_job(&self, id: &str) -> Result<(), ResultsError> {
        let path = self.path.join(JOBS);
        let file = fs::File::options().append(true).create(true).open(&path);
        file.and_then(|mut file| writeln!(file, "{id}"))
            .map_err(|cause| ResultsError::WriteFailed { path, cause })
    }

    /// The tasks of the jobs called `name`. It fails if Slurm neither lists one nor disowns it.
    pub fn tasks(&self, name: &str) -> Result<Vec<client::Task>, SlurmError> {
        let jobs = fs::read_to_string(self.path.join(JOBS)).unwrap_or_default();
        client::tasks(name, &jobs.lines().map(str::to_owned).collect::<Vec<_>>())
    }

    pub fn read_task(
        &self,
        array: usize,
        task: usize,
    ) -> Result<(Submission, Vec<TaskRun>), SlurmError> {
        let unreadable = |error: ResultsError| SlurmError::BadTask(error.to_string());
        let tasks: Vec<Vec<TaskRun>> = read_json(&self.array_file(array)).map_err(unreadable)?;
        let unknown = || SlurmError::BadTask("the array has no such task".to_owned());
        let runs = tasks.into_iter().nth(task).ok_or_else(unknown)?;
        Ok((read_json(&self.submission_file()).map_err(unreadable)?, runs))
    }

    /// The submission of an earlier batch, if Slurm still has jobs of it.
    pub fn in_queue(&self) -> Result<Option<Submission>, SlurmError> {
        if !self.path.join(PROGRAM).is_file() {
            return Ok(None);
        }
        let Ok(earlier) = read_json::<Submission>(&self.submission_file()) else { return Ok(None) };
        let tasks = match self.tasks(&earlier.job_name) {
            Err(SlurmError::Command(error)) if error.is_missing() => return Ok(None),
            tasks => tasks.map_err(|error| SlurmError::QueueUnknown(error.into()))?,
        };
        if tasks.iter().all(client::Task::has_ended) {
            self.clean_up();
            return Ok(None);
        }
        Ok(Some(earlier))
    }

    /// Removes what only running tasks need. The logs stay.
    pub fn clean_up(&self) {
        // Errors are ignored: a network filesystem may still hold files open, and leftovers do no
        // harm.
        let _ = fs::remove_dir_all(self.staging());
        let _ = fs::remove_file(self.path.join(PROGRAM));
    }
}
