//! Submits runs to Slurm and follows them until each has a record.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsString;
use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{fs, thread};

use super::client::{self, Task};
use super::submission::TaskRun;
use super::{Cluster, SlurmError, SubmissionFolder, Submitted};
use crate::execute::Job;
use crate::machine::Deadline;
use crate::resources::Resources;
use crate::results::{Record, RunFolders, Verdict};
use crate::{Error, Event, Harness};

/// Slurm itself requeues the tasks of a lost node. This limits the retries of tasks that Slurm
/// gives up on.
const MAX_RESUBMISSIONS: usize = 2;
/// The polling interval grows between these bounds, so that a short sweep ends promptly and a long
/// one does not load the controller.
const MIN_POLL_INTERVAL: Duration = Duration::from_millis(500);
const MAX_POLL_INTERVAL: Duration = Duration::from_secs(15);
/// How long tasks get to leave the queue after their last result or a cancellation.
const GRACE: Duration = Duration::from_secs(30);
const QUOTED_LINES: usize = 10;

pub struct Sweep<'a> {
    harness: &'a Harness,
    cluster: &'a Cluster<'a>,
    folder: &'a SubmissionFolder,
    job_name: &'a str,
    /// The runs with no record yet, by their place in the plan.
    awaited: BTreeMap<usize, &'a Job<'a>>,
    /// Each run's latest task, and that task's log.
    placed: HashMap<usize, (String, PathBuf)>,
    /// The tasks as Slurm last listed them.
    tasks: Vec<Task>,
    records: Vec<Record>,
}

impl<'a> Sweep<'a> {
    pub fn new(
        harness: &'a Harness,
        cluster: &'a Cluster<'a>,
        folder: &'a SubmissionFolder,
        job_name: &'a str,
        jobs: &'a [Job<'a>],
    ) -> Self {
        let awaited = jobs.iter().map(|job| (job.run.position, job)).collect();
        let (placed, tasks, records) = Default::default();
        Self { harness, cluster, folder, job_name, awaited, placed, tasks, records }
    }

    /// Submits every awaited run, or none.
    pub fn submit(&mut self) -> Result<(), Error> {
        let needs = self.awaited.values().map(|&job| (Resources::needed_by(job.run.cell), job));
        let mut previous = None;
        let interrupt = self.harness.interrupt();
        for array in self.cluster.arrays(needs).iter().take_while(|_| !interrupt.is_requested()) {
            let runs_of = |jobs: &Vec<&Job<'_>>| jobs.iter().map(|job| TaskRun::of(job)).collect();
            let tasks: Vec<_> = array.tasks.iter().map(runs_of).collect();
            let number = self.folder.add_array(&tasks).inspect_err(|_| self.cancel())?;
            let mut arguments = self.cluster.sbatch_options(array, previous.as_deref());
            arguments.extend(self.own_arguments(number));
            let job = client::submit(&arguments).inspect_err(|_| self.cancel());
            let job = job.map_err(|error| SlurmError::Refused(error.into()))?;
            self.folder.add_job(&job).inspect_err(|_| self.cancel())?;
            self.harness.emit(Event::SlurmSubmitted { job: &job, tasks: tasks.len() });
            for (index, task) in tasks.iter().enumerate() {
                let log = self.folder.path.join(SubmissionFolder::log_name(number, index));
                let place = (format!("{job}_{index}"), log);
                self.placed.extend(task.iter().map(|run| (run.position, place.clone())));
            }
            previous = Some(job);
        }
        Ok(())
    }

    fn own_arguments(&self, array: usize) -> [OsString; 9] {
        // Slurm would read a `%` in the folder's name as a pattern.
        let folder = self.folder.path.to_string_lossy().replace('%', "%%");
        [
            "--parsable".into(),
            format!("--job-name={}", self.job_name).into(),
            "--open-mode=append".into(),
            format!("--output={folder}/{}", SubmissionFolder::log_name(array, "%a")).into(),
            "--chdir".into(),
            self.folder.path.clone().into(),
            self.folder.script().into(),
            self.folder.results.clone().into(),
            array.to_string().into(),
        ]
    }

    /// Leaves the jobs to Slurm.
    pub fn detach(self) -> Submitted {
        Submitted { job_name: self.job_name.to_owned(), runs: self.awaited.len() }
    }

    /// Waits for the jobs, and returns one record for every run.
    pub fn wait(mut self, folders: &RunFolders) -> Result<Vec<Record>, Error> {
        self.harness.emit(Event::BatchStarted { runs: self.awaited.len() });
        let ending = self.follow_to_the_end(folders);
        self.harness.emit(Event::BatchFinished);
        ending?;
        let lost: Vec<_> = self.awaited.values().map(|job| self.record_of_lost(job)).collect();
        Ok(self.records.into_iter().chain(lost).collect())
    }

    /// Follows the jobs and resubmits lost runs, and then leaves no job in the queue.
    fn follow_to_the_end(&mut self, folders: &RunFolders) -> Result<(), Error> {
        for resubmissions in 0.. {
            self.follow(folders);
            let was_cancelled = self.tasks.iter().any(|task| task.state == "CANCELLED");
            let is_over = self.is_interrupted() || was_cancelled || self.awaited.is_empty();
            if is_over || resubmissions == MAX_RESUBMISSIONS {
                break;
            }
            self.harness.emit(Event::SlurmResubmitting { runs: self.awaited.len() });
            self.submit()?;
        }
        if self.is_interrupted() {
            self.harness.emit(Event::SlurmCancelling);
            self.cancel();
        } else if !self.drain() {
            self.cancel();
        }
        self.folder.clean_up();
        self.collect(folders);
        Ok(())
    }

    fn is_interrupted(&self) -> bool {
        self.harness.interrupt().is_requested()
    }

    /// Returns once every run has a record, or no task is left, or the user interrupts.
    fn follow(&mut self, folders: &RunFolders) {
        let started = Instant::now();
        while !self.awaited.is_empty() && !self.is_interrupted() {
            // Read the queue before the folders, so that the results of a task that has left the
            // queue are always seen.
            let listed = self.folder.tasks(self.job_name);
            self.collect(folders);
            match listed {
                Ok(tasks) => {
                    self.tasks = tasks;
                    if self.awaited.is_empty() || self.tasks.iter().all(Task::has_ended) {
                        return;
                    }
                    self.harness.emit(Event::SlurmQueue { summary: &describe(&self.tasks) });
                }
                // The jobs keep running while the controller restarts, so keep polling.
                Err(error) => self.harness.emit(Event::SlurmUnreachable(&error)),
            }
            let pause = (started.elapsed() / 10).clamp(MIN_POLL_INTERVAL, MAX_POLL_INTERVAL);
            let next_look = Deadline::after(pause);
            while next_look.check(self.harness.interrupt()).is_ok() {
                thread::sleep(Deadline::POLL);
            }
        }
    }

    fn collect(&mut self, folders: &RunFolders) {
        let present = folders.ids().unwrap_or_default();
        self.awaited.retain(|_, job| {
            let id = &job.run.id;
            let Some(Some(mut record)) = present.contains(id).then(|| folders.read_finished(id))
            else {
                return true;
            };
            let change = record.fingerprint.change_from(&job.planned.fingerprint);
            record.warnings.extend(change.map(|what| format!("{what} was different on its node")));
            self.harness.emit(Event::RunFinished(&record));
            self.records.push(record);
            false
        });
    }

    fn cancel(&self) {
        match client::cancel(self.job_name) {
            Ok(()) => drop(self.drain()),
            Err(error) => self
                .harness
                .emit(Event::SlurmCancelFailed { job_name: self.job_name, cause: &error }),
        }
    }

    /// Waits for the tasks to leave the queue, and returns whether they did within `GRACE`.
    fn drain(&self) -> bool {
        let started = Instant::now();
        while !self.folder.tasks(self.job_name).is_ok_and(|tasks| tasks.iter().all(Task::has_ended))
        {
            if started.elapsed() > GRACE {
                return false;
            }
            thread::sleep(MIN_POLL_INTERVAL);
        }
        true
    }

    fn record_of_lost(&self, job: &Job<'_>) -> Record {
        if self.is_interrupted() {
            return Record { reason: Some("interrupted".to_owned()), ..job.planned.clone() };
        }
        let mut reason = "Slurm's job ended without a result".to_owned();
        if let Some((id, log)) = self.placed.get(&job.run.position) {
            let task = self.tasks.iter().find(|task| task.id == *id);
            reason += &format!(": {id} is {}", task.map_or("gone", |task| &task.state));
            reason += &match fs::read(log) {
                Ok(bytes) => {
                    let text = String::from_utf8_lossy(&bytes);
                    let lines: Vec<_> = text.lines().collect();
                    let last = lines[lines.len().saturating_sub(QUOTED_LINES)..].join("\n");
                    format!("\nThe end of {}:\n{last}", log.display())
                }
                Err(_) => {
                    "\nIt left no log: it never started, or its node cannot see --out.".into()
                }
            };
        }
        Record { verdict: Verdict::Error, reason: Some(reason), ..job.planned.clone() }
    }
}

/// Counts the tasks by state, as in `3 running, 7 pending (Resources)`.
fn describe(tasks: &[Task]) -> String {
    let mut counts = BTreeMap::<_, usize>::new();
    for task in tasks.iter().filter(|task| !task.has_ended()) {
        let waits = task.state == "PENDING" && task.reason != "None";
        let reason = if waits { format!(" ({})", task.reason) } else { String::new() };
        *counts.entry(task.state.to_lowercase() + &reason).or_default() += 1;
    }
    let parts: Vec<_> =
        counts.iter().rev().map(|(what, count)| format!("{count} {what}")).collect();
    parts.join(", ")
}
