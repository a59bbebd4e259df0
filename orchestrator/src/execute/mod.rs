//! Carries out a plan: several runs at a time, each ending as a record and a folder.

mod crashes;
mod explanation;
mod output;
mod progress;
mod repeat;
mod steps;
mod stopped;

use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Instant;

use smrlab_units::Seed;

use self::explanation::CrashCommands;
use self::output::Output;
use self::progress::{Progress, RunProgress};
pub use self::repeat::Invocation;
use self::steps::{Bench, Observed};
use self::stopped::Stopped;
use crate::exit::{self, Status};
use crate::interrupt;
use crate::machine::Stop;
use crate::plan::Run;
use crate::results::{Metrics, Record, ResultsFolder, Verdict};
use crate::vm::Accel;

pub struct Executor<'a> {
    pub folder: &'a ResultsFolder,
    pub invocation: Invocation,
    pub accel: Accel,
}

impl Executor<'_> {
    /// Gives a record for every run, in the plan's order, and the status that they add up to.
    pub fn run_all(&self, runs: &[Run<'_>], jobs: usize) -> (Vec<Record>, Status) {
        let progress = Progress::new(runs.len());
        let next = AtomicUsize::new(0);
        let work = || {
            let taken = std::iter::from_fn(|| runs.get(next.fetch_add(1, Ordering::Relaxed)));
            taken.map(|run| self.run_one(run, &progress)).collect::<Vec<_>>()
        };
        let mut ended = thread::scope(|scope| {
            // If the system has fewer threads to give, fewer runs go at once.
            let spawn = |_| thread::Builder::new().spawn_scoped(scope, work).ok();
            let helpers: Vec<_> = (1..jobs.min(runs.len())).map_while(spawn).collect();
            let mut ended = work();
            for helper in helpers {
                ended.extend(helper.join().unwrap_or_else(|panic| panic::resume_unwind(panic)));
            }
            ended
        });
        ended.sort_by_key(|(record, _)| record.position);
        let status = ended.iter().map(|(_, status)| *status).max().unwrap_or(Status::Passed);
        (ended.into_iter().map(|(record, _)| record).collect(), status)
    }

    fn run_one(&self, run: &Run<'_>, progress: &Progress) -> (Record, Status) {
        let mut record = self.blank_record(run);
        if interrupt::requested() {
            let status = conclude(&mut record, Err(Stop::Interrupted.into()));
            return (record, status);
        }
        let (shown, started) = (progress.start(&record), Instant::now());
        let attempt =
            panic::catch_unwind(AssertUnwindSafe(|| self.attempt(run, &mut record, &shown)));
        let ending =
            attempt.unwrap_or_else(|it| Err(Stop::RigBroke(exit::describe_panic(&*it)).into()));
        let mut status = conclude(&mut record, ending);
        record.wall_seconds = started.elapsed().as_secs_f64();
        if record.verdict != Verdict::Skipped
            && let Err(error) = self.folder.publish(run, &record)
        {
            let earlier = record.reason.as_ref().map(|it| format!("\n{it}")).unwrap_or_default();
            let reason = format!("cannot write the run's folder: {error}{earlier}");
            status = conclude(&mut record, Err(Stop::RigBroke(reason).into()));
        }
        shown.finish(&record);
        (record, status)
    }

    fn attempt(
        &self,
        run: &Run<'_>,
        record: &mut Record,
        shown: &RunProgress,
    ) -> Result<(), Stopped> {
        let unwritable = |error| Stop::RigBroke(format!("cannot write the run's files: {error}"));
        let folder = self.folder.begin(run).map_err(unwritable)?;
        let mut output = Output::create(&folder.join("output.log")).map_err(unwritable)?;
        let rack = crate::rig::rack(run)?;
        shown.set_activity("preparing");
        let machine = crate::rig::machine(run, &rack, self.accel, &folder, record)?;
        let crash_commands = CrashCommands {
            run: record.command.clone(),
            shell: self.invocation.shell_command_for(run),
            folder: self.folder.run_folder(&run.id),
        };
        let (cell, seed) = (run.cell, Seed(run.seed));
        let bench = Bench { cell, seed, rack: &rack, folder: &folder, shown, crash_commands };
        let Observed { metrics, steps, faults, warnings, ending } =
            steps::run(&bench, machine, &mut output);
        (record.metrics, record.steps) = (metrics, steps);
        (record.faults, record.warnings) = (faults, warnings);
        output.close().map_err(unwritable)?;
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

    fn blank_record(&self, run: &Run<'_>) -> Record {
        let params = || run.cell.params.iter();
        Record {
            id: run.id.clone(),
            scenario: run.scenario.name.clone(),
            params: params().map(|(key, param)| (key.clone(), param.value.clone())).collect(),
            seed: run.seed,
            verdict: Verdict::Skipped,
            reason: None,
            metrics: Metrics::default(),
            faults: Vec::new(),
            warnings: Vec::new(),
            about: run.scenario.about.clone(),
            labels: params().map(|(key, param)| (key.clone(), param.label.clone())).collect(),
            compare: run.cell.compare.clone(),
            position: run.position,
            runs_on: run.cell.runs_on(),
            accelerator: None,
            kernel: None,
            command: self.invocation.command_for(run),
            directory: self.invocation.directory.clone(),
            wall_seconds: 0.0,
            steps: Vec::new(),
        }
    }
}

/// Sets the verdict and its reason, and gives the exit status that the run calls for.
fn conclude(record: &mut Record, ending: Result<(), Stopped>) -> Status {
    let (verdict, status) = match ending.as_ref().map_err(|stopped| &stopped.stop) {
        Ok(()) => (Verdict::Passed, Status::Passed),
        // Ctrl-C reaches QEMU too, and its death then says nothing about the run.
        Err(_) if interrupt::requested() => {
            (record.verdict, record.reason) = (Verdict::Skipped, Some("interrupted".to_owned()));
            return Status::Interrupted;
        }
        Err(Stop::Failed(_) | Stop::TimedOut(_)) => (Verdict::Failed, Status::Failed),
        Err(Stop::BadInput(_)) => (Verdict::Error, Status::BadInput),
        Err(Stop::RigBroke(_)) => (Verdict::Error, Status::RigBroke),
        Err(Stop::Interrupted) => (Verdict::Skipped, Status::Interrupted),
    };
    (record.verdict, record.reason) = (verdict, ending.err().map(|stopped| stopped.to_string()));
    status
}
