//! Submits runs to Slurm and follows them until each has a record.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::Context;
use smrlab_scenario::shell;

use super::client::{self, Task};
use super::order::Ticket;
use super::{Cluster, OrderFolder};
use crate::execute::{Job, Progress};
use crate::exit::{Error, Result};
use crate::interrupt;
use crate::machine::Deadline;
use crate::print::counted;
use crate::resources::Resources;
use crate::results::{Record, RunFolders, Verdict};

/// Slurm itself requeues the task of a lost node. These are for tasks that it gives up on.
const MOST_RESUBMISSIONS: usize = 2;
/// A short sweep is watched closely, and a long one is no burden on the controller.
const SHORTEST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(15);
/// For tasks to leave the queue once they have nothing more to give.
const GRACE: Duration = Duration::from_secs(30);
const QUOTED_LINES: usize = 10;

pub struct Sweep<'a> {
    cluster: Cluster<'a>,
    folder: OrderFolder,
    job_name: String,
    /// The runs with no record yet, by their place in the plan.
    awaited: BTreeMap<usize, &'a Job<'a>>,
    /// Each run's latest task, and that task's log.
    placed: HashMap<usize, (String, PathBuf)>,
    /// As Slurm last listed them.
    tasks: Vec<Task>,
    records: Vec<Record>,
}

impl<'a> Sweep<'a> {
    pub fn new(
        cluster: Cluster<'a>,
        folder: OrderFolder,
        job_name: String,
        jobs: &'a [Job<'a>],
    ) -> Self {
        let awaited = jobs.iter().map(|job| (job.run.position, job)).collect();
        let (placed, tasks, records) = Default::default();
        Self { cluster, folder, job_name, awaited, placed, tasks, records }
    }

    /// Submits every awaited run, or none.
    pub fn submit(&mut self) -> Result<()> {
        let needs = self.awaited.values().map(|&job| (Resources::needed_by(job.run.cell), job));
        let mut previous = None;
        for array in self.cluster.arrays(needs).iter().take_while(|_| !interrupt::requested()) {
            let tickets = |jobs: &Vec<&Job<'_>>| jobs.iter().map(|job| Ticket::of(job)).collect();
            let tickets: Vec<_> = array.tasks.iter().map(tickets).collect();
            let number = self.folder.add_array(&tickets).context("cannot store a job array");
            let number = number.inspect_err(|_| self.cancel())?;
            let mut arguments = self.cluster.sbatch_options(array, previous.as_deref());
            arguments.extend(self.own_arguments(number));
            let job = client::submit(&arguments).inspect_err(|_| self.cancel());
            let job = job.map_err(Error::bad_input)?;
            errln!("Submitted job {job} with {}.", counted(tickets.len(), "task"));
            for (index, task) in tickets.iter().enumerate() {
                let log = self.folder.path.join(OrderFolder::log_name(number, index));
                let place = (format!("{job}_{index}"), log);
                self.placed.extend(task.iter().map(|ticket| (ticket.position, place.clone())));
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
            format!("--output={folder}/{}", OrderFolder::log_name(array, "%a")).into(),
            "--chdir".into(),
            self.folder.path.clone().into(),
            self.folder.script().into(),
            self.folder.results.clone().into(),
            array.to_string().into(),
        ]
    }

    pub fn how_to_collect(&self, out: &Path) -> String {
        format!(
            "Slurm has {} to do.\n  \
             To wait and collect: the same command, with --resume in place of --detach\n  \
             To see what is done: smrlab report {}\n  \
             To cancel:           scancel --name={}",
            counted(self.awaited.len(), "run"),
            shell::quote(&out.to_string_lossy()),
            self.job_name
        )
    }

    /// Gives one record for every run.
    pub fn wait(mut self, folders: &RunFolders) -> Result<Vec<Record>> {
        let progress = Progress::new(self.awaited.len());
        for resubmissions in 0.. {
            self.follow(folders, &progress);
            let was_cancelled = self.tasks.iter().any(|task| task.state == "CANCELLED");
            let is_over = interrupt::requested() || was_cancelled || self.awaited.is_empty();
            if is_over || resubmissions == MOST_RESUBMISSIONS {
                break;
            }
            let lost = counted(self.awaited.len(), "run");
            progress.say(&format!("Slurm's jobs ended without {lost}; submitting those again."));
            self.submit()?;
        }
        if interrupt::requested() {
            progress.say("Cancelling the jobs.");
            self.cancel();
        } else if !self.drain() {
            self.cancel();
        }
        self.folder.tidy();
        self.collect(folders, &progress);
        let lost: Vec<_> = self.awaited.values().map(|job| self.record_of_lost(job)).collect();
        Ok(self.records.into_iter().chain(lost).collect())
    }

    /// Returns once every run has a record, or no task is left, or the user interrupts.
    fn follow(&mut self, folders: &RunFolders, progress: &Progress) {
        let started = Instant::now();
        while !self.awaited.is_empty() && !interrupt::requested() {
            // The queue first, so that a task that has left it has also left its folders.
            let listed = client::tasks(&self.job_name);
            self.collect(folders, progress);
            match listed {
                Ok(tasks) => {
                    self.tasks = tasks;
                    if self.awaited.is_empty() || self.tasks.iter().all(Task::has_ended) {
                        return;
                    }
                    progress.set_state(&describe(&self.tasks));
                }
                // The jobs go on while the controller restarts.
                Err(error) => progress.set_state(&format!("still trying: {error:#}")),
            }
            let pause = (started.elapsed() / 10).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
            let next_look = Deadline::after(pause);
            while next_look.check().is_ok() {
                thread::sleep(Deadline::POLL);
            }
        }
    }

    fn collect(&mut self, folders: &RunFolders, progress: &Progress) {
        let present = folders.ids().unwrap_or_default();
        self.awaited.retain(|_, job| {
            let id = &job.run.id;
            let Some(Ok(mut record)) = present.contains(id).then(|| folders.read(id)) else {
                return true;
            };
            let change = record.fingerprint.change_from(&job.blank.fingerprint);
            record.warnings.extend(change.map(|what| format!("{what} was different on its node")));
            progress.count(&record);
            self.records.push(record);
            false
        });
    }

    fn cancel(&self) {
        match client::cancel(&self.job_name) {
            Ok(()) => drop(self.drain()),
            Err(error) => errln!("warning: {error:#}; try `scancel --name={}`", self.job_name),
        }
    }

    /// Whether every task ended in good time.
    fn drain(&self) -> bool {
        let started = Instant::now();
        while !client::tasks(&self.job_name).is_ok_and(|tasks| tasks.iter().all(Task::has_ended)) {
            if started.elapsed() > GRACE {
                return false;
            }
            thread::sleep(SHORTEST_PAUSE);
        }
        true
    }

    fn record_of_lost(&self, job: &Job<'_>) -> Record {
        if interrupt::requested() {
            return Record { reason: Some("interrupted".to_owned()), ..job.blank.clone() };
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
        Record { verdict: Verdict::Error, reason: Some(reason), ..job.blank.clone() }
    }
}

/// As `3 running, 7 pending (Resources)`.
fn describe(tasks: &[Task]) -> String {
    let mut counts = BTreeMap::<_, usize>::new();
    for task in tasks.iter().filter(|task| !task.has_ended()) {
        let waits = task.state == "PENDING" && task.reason != "None";
        let reason = if waits { format!(" ({})", task.reason) } else { String::new() };
        *counts.entry(task.state.to_lowercase() + &reason).or_default() += 1;
    }
    let parts: Vec<_> =
        counts.iter().rev().map(|(what, count)| format!("{count} {what}")).collect();
    format!("Slurm: {}", parts.join(", "))
}
