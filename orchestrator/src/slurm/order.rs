//! The `slurm/` folder of a results folder: all that a node needs to carry out its runs.
//!
//! It holds copies of the scenarios and of smrlab, so the user may edit and build while jobs wait.

use std::fs;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use serde::{Deserialize, Serialize};
use smrlab_process::ProcessError;
use smrlab_scenario::{Only, Overrides, Scenario, Source};
use smrlab_units::Seed;

use super::client;
use crate::execute::{Invocation, Job};
use crate::fingerprint::Fingerprint;
use crate::results::{Entry, FORMAT, VERSION, read_json, write_json_file};
use crate::vm::Accel;

const PROGRAM: &str = "smrlab";
const SCRIPT: &str = "task.sh";
/// Nothing of the user's is ever part of this text: it all arrives as arguments or in files.
const SCRIPT_TEXT: &str =
    "#!/bin/sh\nexec \"$1/slurm/smrlab\" slurm-task \"$1\" \"$2\" \"$SLURM_ARRAY_TASK_ID\"\n";

#[derive(Serialize, Deserialize)]
pub struct Order {
    format: u32,
    smrlab: String,
    /// Of all its jobs. It is stored before any is submitted, so none can be lost track of.
    pub job_name: String,
    /// Sums up the runs and their fingerprints.
    work: Seed,
    scenarios: Vec<(String, Source)>,
    overrides: Overrides,
    pub invocation: Invocation,
    pub accel: Accel,
}

/// Enough to find one run without reading every cell of its scenario.
#[derive(Serialize, Deserialize)]
pub struct Ticket {
    pub id: String,
    pub position: usize,
    scenario: String,
    cell: Vec<String>,
}

impl Ticket {
    pub fn of(Job { blank, .. }: &Job<'_>) -> Self {
        Self {
            id: blank.id.clone(),
            position: blank.position,
            scenario: blank.scenario.clone(),
            cell: blank.labels.iter().map(|(key, label)| format!("{key}={label}")).collect(),
        }
    }
}

impl Order {
    pub fn new(
        scenarios: &[Scenario],
        mut overrides: Overrides,
        invocation: Invocation,
        accel: Accel,
        jobs: &[Job<'_>],
    ) -> Self {
        overrides.crash = overrides.crash.map(|it| std::path::absolute(&it).unwrap_or(it));
        let add = |sum: Seed, job: &Job<'_>| {
            let Fingerprint { smrlab, scenario, inputs } = &job.blank.fingerprint;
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

    /// Whether a command that would give `new` may wait for this order's jobs.
    pub fn check_same_as(&self, new: &Self, means_to_wait: bool) -> Result<()> {
        ensure!(means_to_wait, self.still_at_work());
        ensure!(
            self.work == new.work,
            "the runs, their inputs or smrlab have changed since Slurm got its jobs; see what has \
             finished with `smrlab report`, or end them with `scancel --name={}`",
            self.job_name
        );
        Ok(())
    }

    pub fn still_at_work(&self) -> anyhow::Error {
        anyhow!(
            "Slurm still has jobs that write to this folder; wait for them with \
             `smrlab run ... --slurm --resume`, or end them with `scancel --name={}`",
            self.job_name
        )
    }

    /// The ticket's scenario, with little more than the ticket's cell.
    pub fn scenario_for(&self, ticket: &Ticket) -> Result<Vec<Scenario>> {
        let sources = self.scenarios.iter().filter(|(name, _)| *name == ticket.scenario);
        let mut overrides = self.overrides.clone();
        overrides.only = ticket.cell.iter().filter_map(|it| it.parse::<Only>().ok()).collect();
        Scenario::load_all(sources.map(|(_, source)| source.clone()).collect(), &overrides)
            .map_err(|errors| anyhow!(errors.iter().map(ToString::to_string).collect::<String>()))
    }
}

pub struct OrderFolder {
    /// Absolute, since the nodes start elsewhere.
    pub results: PathBuf,
    pub path: PathBuf,
}

impl OrderFolder {
    pub fn within(results: &Path) -> io::Result<Self> {
        let results = std::path::absolute(results)?;
        Ok(Self { path: results.join(Entry::Slurm.path()), results })
    }

    fn order_file(&self) -> PathBuf {
        self.results.join(Entry::Slurm.stamped_file())
    }

    fn array_file(&self, array: usize) -> PathBuf {
        self.path.join(format!("array-{array}.json"))
    }

    pub fn script(&self) -> PathBuf {
        self.path.join(SCRIPT)
    }

    /// Where runs in progress write. A node that dies leaves its files here.
    pub fn drafts(&self) -> PathBuf {
        self.path.join("unfinished")
    }

    /// Within the folder. `task` may be Slurm's `%a`.
    pub fn log_name(array: usize, task: impl std::fmt::Display) -> String {
        format!("logs/{array}-{task}.log")
    }

    pub fn create(&self, order: &Order) -> io::Result<()> {
        fs::create_dir(&self.path)?;
        write_json_file(&self.order_file(), order)?;
        fs::create_dir(self.path.join("logs"))?;
        fs::create_dir(self.drafts())?;
        fs::write(self.script(), SCRIPT_TEXT)?;
        fs::copy("/proc/self/exe", self.path.join(PROGRAM)).map(drop)
    }

    /// Stores the runs of each task, and gives the array's number.
    pub fn add_array(&self, tasks: &[Vec<Ticket>]) -> io::Result<usize> {
        let array = (0..usize::MAX).find(|&it| !self.array_file(it).exists()).unwrap_or_default();
        write_json_file(&self.array_file(array), &tasks).map(|()| array)
    }

    pub fn read_task(&self, array: usize, task: usize) -> Result<(Order, Vec<Ticket>)> {
        let tasks: Vec<Vec<Ticket>> = read_json(&self.array_file(array))?;
        let tickets = tasks.into_iter().nth(task).context("the array has no such task")?;
        Ok((read_json(&self.order_file())?, tickets))
    }

    /// An earlier command's order, if Slurm still has jobs of it.
    pub fn in_queue(&self) -> Result<Option<Order>> {
        if !self.path.join(PROGRAM).is_file() {
            return Ok(None);
        }
        let Ok(order) = read_json::<Order>(&self.order_file()) else { return Ok(None) };
        let has_no_slurm =
            |error: &anyhow::Error| error.downcast_ref().is_some_and(ProcessError::is_missing);
        let tasks = match client::tasks(&order.job_name) {
            Err(error) if has_no_slurm(&error) => return Ok(None),
            tasks => tasks.context("cannot tell whether Slurm still writes to this folder")?,
        };
        if tasks.iter().all(client::Task::has_ended) {
            self.tidy();
            return Ok(None);
        }
        Ok(Some(order))
    }

    /// Removes what only running tasks need. The logs stay.
    pub fn tidy(&self) {
        // What a slow filesystem will not let go of yet does no harm.
        let _ = fs::remove_dir_all(self.drafts());
        let _ = fs::remove_file(self.path.join(PROGRAM));
    }
}
