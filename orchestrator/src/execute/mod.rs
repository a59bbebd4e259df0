//! Carries out a plan: several runs at a time, each ending as a record and a folder.

mod crashes;
mod explanation;
mod job;
mod output;
mod progress;
mod repeat;
mod steps;
mod stopped;

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;
use std::{fs, thread};

use smrlab_units::Seed;

use self::explanation::CrashCommands;
pub use self::job::Job;
use self::output::Output;
pub use self::progress::Progress;
use self::progress::RunProgress;
pub use self::repeat::Invocation;
use self::steps::{Bench, Observed};
use self::stopped::Stopped;
use crate::machine::Stop;
use crate::results::{Record, RunFolders, Verdict};
use crate::vm::Accel;
use crate::{exit, interrupt};

pub struct Executor<'a> {
    pub folders: &'a RunFolders,
    pub accel: Accel,
}

impl Executor<'_> {
    /// Gives a record for every job, in no particular order.
    pub fn run_all(&self, jobs: &[Job<'_>], at_once: usize) -> Vec<Record> {
        let progress = Progress::new(jobs.len());
        let next = AtomicUsize::new(0);
        let work = || {
            let taken = std::iter::from_fn(|| jobs.get(next.fetch_add(1, Ordering::Relaxed)));
            taken.map(|job| self.run_one(job, &progress)).collect::<Vec<_>>()
        };
        thread::scope(|scope| {
            // If the system has fewer threads to give, fewer runs go at once.
            let spawn = |_| thread::Builder::new().spawn_scoped(scope, work).ok();
            let helpers: Vec<_> = (1..at_once.min(jobs.len())).map_while(spawn).collect();
            let mut ended = work();
            for helper in helpers {
                ended.extend(helper.join().unwrap_or_else(|panic| panic::resume_unwind(panic)));
            }
            ended
        })
    }

    fn run_one(&self, job: &Job<'_>, progress: &Progress) -> Record {
        let Job { run, blank, .. } = job;
        let mut record = blank.clone();
        if interrupt::requested() {
            conclude(&mut record, Err(Stop::Interrupted.into()));
            return record;
        }
        let (shown, started) = (progress.start(&record), Instant::now());
        let attempt =
            panic::catch_unwind(AssertUnwindSafe(|| self.attempt(job, &mut record, &shown)));
        let ending =
            attempt.unwrap_or_else(|it| Err(Stop::RigBroke(exit::describe_panic(&*it)).into()));
        record.host =
            fs::read_to_string("/proc/sys/kernel/hostname").ok().map(|it| it.trim().into());
        conclude(&mut record, ending);
        record.wall_seconds = started.elapsed().as_secs_f64();
        if record.verdict != Verdict::Skipped
            && let Err(error) = self.folders.publish(run, &record)
        {
            let earlier = record.reason.as_ref().map(|it| format!("\n{it}")).unwrap_or_default();
            let reason = format!("cannot write the run's folder: {error}{earlier}");
            conclude(&mut record, Err(Stop::RigBroke(reason).into()));
        }
        shown.finish(&record);
        record
    }

    fn attempt(
        &self,
        Job { run, shell_command, .. }: &Job<'_>,
        record: &mut Record,
        shown: &RunProgress,
    ) -> Result<(), Stopped> {
        let unwritable = |error| Stop::RigBroke(format!("cannot write the run's files: {error}"));
        let folder = self.folders.begin(run).map_err(unwritable)?;
        let mut output = Output::create(&folder.join("output.log")).map_err(unwritable)?;
        let rack = crate::rig::rack(run)?;
        rack.keep_history();
        shown.set_activity("preparing");
        let machine = crate::rig::machine(run, &rack, self.accel, &folder, record)?;
        let crash_commands = CrashCommands {
            run: record.command.clone(),
            shell: shell_command.clone(),
            folder: self.folders.path_of(&run.id),
        };
        let (cell, seed) = (run.cell, Seed(run.seed));
        let bench = Bench { cell, seed, rack: &rack, folder: &folder, shown, crash_commands };
        let Observed { metrics, steps, faults, warnings, sketch, ending } =
            steps::run(&bench, machine, &mut output);
        (record.metrics, record.steps) = (metrics, steps);
        (record.faults, record.warnings) = (faults, warnings);
        output.close().map_err(unwritable)?;
        sketch.finish(&run.cell.drives, &rack.history()).write(&folder).map_err(unwritable)?;
        ending?;
        let check =
            |line: &smrlab_scenario::Expectation| line.check(|it| record.metrics.get(it)).err();
        // They speak of a whole run, not of one crash state.
        let lines = if run.cell.crash.is_some() { &[][..] } else { &run.cell.expect };
        let false_lines: Vec<_> = lines.iter().filter_map(check).collect();
        if false_lines.is_empty() {
            Ok(())
        } else {
            Err(Stop::Failed(false_lines.join("\n")).into())
        }
    }
}

/// Sets the verdict and its reason.
fn conclude(record: &mut Record, mut ending: Result<(), Stopped>) {
    // Ctrl-C may reach QEMU too, and its death then says nothing about the run.
    if ending.is_err() && interrupt::requested() {
        ending = Err(Stop::Interrupted.into());
    }
    let stop = ending.as_ref().err().map(|stopped| &stopped.stop);
    record.verdict = match stop {
        None => Verdict::Passed,
        Some(Stop::Failed(_) | Stop::TimedOut(_)) => Verdict::Failed,
        Some(Stop::BadInput(_) | Stop::RigBroke(_)) => Verdict::Error,
        Some(Stop::Interrupted) => Verdict::Skipped,
    };
    record.bad_input = matches!(stop, Some(Stop::BadInput(_)));
    record.reason = ending.err().map(|stopped| stopped.to_string());
}
