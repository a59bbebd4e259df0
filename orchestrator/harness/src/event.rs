//! Progress, as the harness reports it to its caller.

use std::fmt;
use std::path::Path;

use crate::{Record, SlurmError};

/// Something that has just happened. See [`Harness::on_event`](crate::Harness::on_event).
///
/// Text in an event may come from a scenario, a guest or Slurm, and may hold control characters.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The host has no guest kernel, so a download is starting.
    #[non_exhaustive]
    FetchingKernel {
        /// The names of the packages, separated by commas.
        packages: &'a str,
        /// The folder that they are unpacked in.
        cache: &'a Path,
    },
    /// A resumed batch has looked at the runs that its folder already holds.
    #[non_exhaustive]
    Resuming {
        /// How many results are kept.
        finished: usize,
        /// How many runs are still to do.
        remaining: usize,
    },
    /// A resumed batch repeats runs that already have a result. There is an event for each reason.
    #[non_exhaustive]
    Repeating {
        /// How many runs.
        runs: usize,
        /// What follows "because" in a sentence, such as `the scenario has changed`.
        because: &'a str,
    },
    /// What the results folder held has been moved out of the way.
    #[non_exhaustive]
    MovedAside {
        /// Where it is now.
        to: &'a Path,
        /// Whether runs were moved, or only reports.
        has_runs: bool,
    },
    /// The harness starts to carry out runs, or to wait for Slurm to do so.
    #[non_exhaustive]
    BatchStarted {
        /// How many runs.
        runs: usize,
    },
    /// A run has started on this machine. Its record has no verdict or metrics yet.
    RunStarted(&'a Record),
    /// A run on this machine has moved on to something else.
    #[non_exhaustive]
    RunActivity {
        /// The run's [`Record::id`].
        id: &'a str,
        /// What it does now.
        activity: Activity<'a>,
    },
    /// A run on this machine has added to its `output.log`.
    #[non_exhaustive]
    RunOutput {
        /// The run's [`Record::id`].
        id: &'a str,
        /// Any bytes, and not always whole lines. A step's output ends with a line end.
        text: &'a [u8],
    },
    /// A guest has started, and gdb can attach to it.
    #[non_exhaustive]
    GdbCanAttach {
        /// The shell command that does so.
        command: &'a str,
    },
    /// A run has ended, here or on one of Slurm's nodes.
    RunFinished(&'a Record),
    /// No more runs will start or finish. It follows every [`Event::BatchStarted`].
    BatchFinished,
    /// Slurm has accepted a job array.
    #[non_exhaustive]
    SlurmSubmitted {
        /// Slurm's id for the job.
        job: &'a str,
        /// How many tasks the array has.
        tasks: usize,
    },
    /// Slurm's queue has been polled.
    #[non_exhaustive]
    SlurmQueue {
        /// The states of the batch's tasks, such as `3 running, 7 pending (Resources)`.
        summary: &'a str,
    },
    /// Slurm's queue could not be polled. The harness keeps trying.
    SlurmUnreachable(&'a SlurmError),
    /// Slurm's jobs ended without some results, and those runs are being submitted again.
    #[non_exhaustive]
    SlurmResubmitting {
        /// How many runs.
        runs: usize,
    },
    /// The jobs are being cancelled because of an [`Interrupt`](crate::Interrupt).
    SlurmCancelling,
    /// The jobs could not be cancelled, and may still be running.
    #[non_exhaustive]
    SlurmCancelFailed {
        /// The name that all of the batch's jobs have.
        job_name: &'a str,
        /// Why `scancel` failed.
        cause: &'a SlurmError,
    },
}

/// What a run is doing. All numbers count from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Activity<'a> {
    /// Its machine is being set up, which for a guest means building the initramfs.
    Preparing,
    /// Another run is doing the `prepare` steps that both go on from.
    WaitingForPrepare,
    /// Its machine is starting.
    Booting,
    /// It runs one of the scenario's steps.
    #[non_exhaustive]
    Step {
        /// The step's place in the scenario.
        number: usize,
        /// How many steps the scenario has.
        total: usize,
        /// The kind of step, such as `mkfs`.
        name: &'a str,
    },
    /// `explore_crashes` checks a crash state.
    #[non_exhaustive]
    CheckingCrashState {
        /// The state's place in the search.
        number: usize,
        /// The most states that the search will check.
        max: usize,
    },
    /// `explore_crashes` looks for a smaller form of a state that failed its check.
    #[non_exhaustive]
    ShrinkingCrashState {
        /// The state's place in the search.
        number: usize,
    },
}

impl fmt::Display for Activity<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Preparing => write!(formatter, "preparing"),
            Self::WaitingForPrepare => write!(formatter, "waiting for prepare"),
            Self::Booting => write!(formatter, "booting"),
            Self::Step { number, total, name } => write!(formatter, "{number}/{total} {name}"),
            Self::CheckingCrashState { number, max } => {
                write!(formatter, "crash state {number}/{max}")
            }
            Self::ShrinkingCrashState { number } => {
                write!(formatter, "shrinking crash state {number}")
            }
        }
    }
}
