//! Carries out runs on this machine, several at a time. Each ends with a record and a folder.

mod cases;
mod crashes;
mod explanation;
mod fewer_operations;
mod job;
mod output;
mod preparation;
mod repeat;
mod saving;
mod steps;
mod stopped;
mod tables;
mod unchecked;
mod user_results;

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;
use std::{fs, thread};

use smrlab_units::Seed;

use self::explanation::CrashCommands;
pub use self::job::Job;
use self::output::Output;
pub use self::repeat::Invocation;
use self::steps::{Observed, RunContext};
use self::stopped::Stopped;
use crate::machine::{Stop, describe_panic};
use crate::results::{Record, RunFolders, Verdict};
use crate::{Activity, Event, Harness, saved_state};

pub struct Executor<'a> {
    pub folders: &'a RunFolders,
    pub harness: &'a Harness,
}

impl Executor<'_> {
    /// Returns a record for every job, in no particular order.
    pub fn run_all(&self, jobs: &[Job<'_>], at_once: usize) -> Vec<Record> {
        let at_once = if self.harness.gdb().is_some() { 1 } else { at_once };
        tracing::info!(runs = jobs.len(), at_once, "starting runs");
        self.harness.emit(Event::BatchStarted { runs: jobs.len() });
        let (jobs, next) = (preparation::starting_order(jobs), AtomicUsize::new(0));
        let work = || {
            let taken = std::iter::from_fn(|| jobs.get(next.fetch_add(1, Ordering::Relaxed)));
            taken.map(|job| self.run_one(job)).collect::<Vec<_>>()
        };
        let records = thread::scope(|scope| {
            // If the system refuses to create a thread, fewer runs go at once.
            let spawn = |_| thread::Builder::new().spawn_scoped(scope, work).ok();
            let helpers: Vec<_> = (1..at_once.min(jobs.len())).map_while(spawn).collect();
            let mut ended = work();
            for helper in helpers {
                ended.extend(helper.join().unwrap_or_else(|panic| panic::resume_unwind(panic)));
            }
            ended
        });
        self.harness.emit(Event::BatchFinished);
        records
    }

    fn run_one(&self, job: &Job<'_>) -> Record {
        if self.harness.interrupt().is_requested() {
            let mut record = job.planned.clone();
            self.conclude(&mut record, Err(Stop::Interrupted.into()));
            return record;
        }
        self.harness.emit(Event::RunStarted(&job.planned));
        let record = self.carry_out(job);
        self.harness.emit(Event::RunFinished(&record));
        record
    }

    /// Does a run or a preparation, and publishes its folder.
    fn carry_out(&self, job: &Job<'_>) -> Record {
        let (run, mut record) = (&job.run, job.planned.clone());
        let _span = tracing::info_span!("run", id = %run.id).entered();
        let started = Instant::now();
        let attempt = panic::catch_unwind(AssertUnwindSafe(|| self.attempt(job, &mut record)));
        let ending =
            attempt.unwrap_or_else(|it| Err(Stop::HarnessError(describe_panic(&*it)).into()));
        record.host =
            fs::read_to_string("/proc/sys/kernel/hostname").ok().map(|it| it.trim().into());
        self.conclude(&mut record, ending);
        record.wall_seconds = started.elapsed().as_secs_f64();
        if let Err(error) = self.folders.publish(run, &record) {
            let earlier = record.reason.as_ref().map(|it| format!("\n{it}")).unwrap_or_default();
            let reason = format!("cannot write the run's folder: {error}{earlier}");
            self.conclude(&mut record, Err(Stop::HarnessError(reason).into()));
        }
        tracing::info!(verdict = %record.verdict, seconds = record.wall_seconds, "run ended");
        record
    }

    fn attempt(&self, job: &Job<'_>, record: &mut Record) -> Result<(), Stopped> {
        let Job { run, shell_command, shown_as: id, .. } = job;
        let unwritable =
            |error| Stop::HarnessError(format!("cannot write the run's files: {error}"));
        let folder = self.folders.begin(run).map_err(unwritable)?;
        let prepared = job.preparation.as_ref().map(|it| self.prepared_state(it, record, &folder));
        let prepared = prepared.transpose()?;
        let (harness, followed) = (self.harness.clone(), id.to_owned());
        let follower = move |text: &[u8]| harness.emit(Event::RunOutput { id: &followed, text });
        let mut output =
            Output::create(&folder.join("output.log")).map_err(unwritable)?.followed_by(follower);
        let drive_set = crate::setup::drives(run, prepared.as_deref())?;
        let first_boot = match &prepared {
            Some(state) => saved_state::boot(state, Seed(run.seed))?,
            None => saved_state::boot_on_image(&run.cell.drives, Seed(run.seed))?,
        };
        drive_set.keep_history();
        self.harness.emit(Event::RunActivity { id, activity: Activity::Preparing });
        let machine = crate::setup::machine(self.harness, run, &drive_set, &folder, record)?;
        let crash_commands = CrashCommands {
            run: record.command.clone(),
            shell: shell_command.clone(),
            folder: self.folders.path_of(&run.id),
        };
        let (harness, cell, seed) = (self.harness, run.cell, Seed(run.seed));
        let again = first_boot.clone();
        let start_again = |folder: &_| {
            let drives = crate::setup::drives(run, prepared.as_deref())?;
            let machine =
                crate::setup::machine(harness, run, &drives, folder, &mut Record::default());
            Ok((drives, machine?, again.clone()))
        };
        let context = RunContext {
            harness,
            id,
            cell,
            seed,
            drive_set: &drive_set,
            folder: &folder,
            crash_commands,
            is_preparation: job.is_preparation,
            start_again: &start_again,
        };
        let Observed {
            metrics,
            steps,
            faults,
            warnings,
            charts,
            mut tables,
            ending,
            cases,
            accelerator,
        } = steps::run(&context, machine, first_boot, &mut output);
        record.metrics.append(metrics);
        record.warnings.extend(warnings);
        (record.steps, record.faults) = (steps, faults);
        record.cases.extend(cases);
        record.accelerator = accelerator;
        record.note_directions(&run.cell.metrics);
        record.drift_percent = std::mem::take(&mut tables.drift_percent);
        record.saved = saving::folders(run.cell).filter(|it| folder.join(it).is_dir()).collect();
        output.close().and(tables.close()).map_err(unwritable)?;
        charts.finish(&run.cell.drives, &drive_set.history()).write(&folder).map_err(unwritable)?;
        ending?;
        let check =
            |line: &smrlab_scenario::Expectation| line.check(|it| record.metrics.get(it)).err();
        // Expectations apply to a whole run, so they are skipped when only a kept crash state is
        // checked.
        let lines = if run.cell.crash.is_some() { &[][..] } else { &run.cell.expect };
        let false_lines: Vec<_> = lines.iter().filter_map(check).collect();
        if false_lines.is_empty() {
            Ok(())
        } else {
            Err(Stop::Failed(false_lines.join("\n")).into())
        }
    }

    /// Sets the verdict and its reason.
    fn conclude(&self, record: &mut Record, mut ending: Result<(), Stopped>) {
        // Ctrl-C may also have killed QEMU, and that failure says nothing about the run.
        if ending.is_err() && self.harness.interrupt().is_requested() {
            ending = Err(Stop::Interrupted.into());
        }
        let stop = ending.as_ref().err().map(|stopped| &stopped.stop);
        record.verdict = match stop {
            None => Verdict::Passed,
            Some(Stop::Failed(_) | Stop::TimedOut(_)) => Verdict::Failed,
            Some(Stop::BadInput(_) | Stop::HarnessError(_)) => Verdict::Error,
            Some(Stop::Interrupted) => Verdict::Skipped,
        };
        record.bad_input = matches!(stop, Some(Stop::BadInput(_)));
        record.reason = ending.err().map(|stopped| stopped.to_string());
    }
}
