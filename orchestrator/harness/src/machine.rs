//! Where a run's steps happen: in a guest, or in this process.

use std::io::Write;
use std::time::{Duration, Instant};

use indexmap::IndexMap;
use smrlab_steps::{Blame, Oracle, Outcome, Step, StepError};

use crate::Interrupt;

/// A computer with the run's drives attached. It starts switched off. Dropping it switches it off
/// and leaves nothing running.
pub trait Machine {
    /// Returns once steps can run.
    fn power_on(&mut self, boot: &Boot, deadline: Deadline) -> Result<(), Stop>;

    /// Runs any step but `power_cut`. What it prints goes to `output` as it comes. If the drives
    /// lose power under a script, the machine goes off at once.
    fn run_step(
        &mut self,
        step: &Step,
        output: &mut dyn Write,
        deadline: Deadline,
    ) -> Result<Outcome, Stop>;

    /// Makes the oracle keep a history from now on, so that it can be rewound to any moment.
    fn keep_history(&mut self, deadline: Deadline) -> Result<(), Stop>;

    /// Makes each workload of this boot keep the latencies of as many operations as it can.
    fn keep_latencies(&mut self, deadline: Deadline) -> Result<(), Stop>;

    /// Returns the oracle, which knows what the workloads have written and what must be durable.
    fn oracle(&mut self, deadline: Deadline) -> Result<Oracle, Stop>;

    /// The figures that `smrlab metric` has given since the last call.
    fn take_user_metrics(&mut self) -> IndexMap<String, f64> {
        IndexMap::new()
    }

    /// What the user should know about all its boots so far.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }

    /// `kvm` or `tcg`, for a guest. A boot may change it.
    fn accelerator(&self) -> Option<String> {
        None
    }

    /// Stops the machine at once, flushing nothing. No command reaches a drive after this returns.
    fn cut_power(&mut self);

    /// Like [`Machine::cut_power`], for when the drives' contents no longer matter. It may write to
    /// them if that lets the next boot reuse the running guest. If it cannot be reused, this
    /// returns the reason. It fails if the guest turns out to have died, or dies now.
    fn retire(&mut self, _: Deadline) -> Result<Option<String>, Stop> {
        self.cut_power();
        Ok(None)
    }
}

/// What a machine is told as it starts.
#[derive(Clone, Default)]
pub struct Boot {
    /// The oracle from before the last power cut.
    pub oracle: Option<Oracle>,
    /// The marks that were made before the last power cut.
    pub marks: Vec<String>,
    /// Whether this boot will end with [`Machine::retire`].
    pub is_reusable: bool,
    /// Whether no metric of this boot is kept.
    pub is_untimed: bool,
}

/// Why a run ends before its last step does.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Stop {
    /// The system under test failed or panicked.
    Failed(String),
    /// The scenario is wrong in a way that shows only once the run has started.
    BadInput(String),
    /// The harness or the host failed.
    HarnessError(String),
    /// The deadline passed. Holds the last lines of the console, if there is one.
    TimedOut(String),
    Interrupted,
}

pub fn switched_off() -> Stop {
    Stop::HarnessError("the machine is switched off".to_owned())
}

/// The message of a caught panic.
pub fn describe_panic(panic: &(dyn std::any::Any + Send)) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    format!("panicked: {}", text.or_else(|| panic.downcast_ref().copied()).unwrap_or("no message"))
}

impl From<StepError> for Stop {
    fn from(StepError { blame, message }: StepError) -> Self {
        match blame {
            Blame::Subject => Self::Failed(message),
            Blame::Input => Self::BadInput(message),
            Blame::Rig => Self::HarnessError(message),
        }
    }
}

/// When to give up waiting.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Deadline(Instant);

impl Deadline {
    /// The longest that a machine may wait between calls of [`Deadline::check`].
    pub const POLL: Duration = Duration::from_millis(100);

    pub fn after(limit: Duration) -> Self {
        Self(Instant::now() + limit)
    }

    pub fn has_passed(self) -> bool {
        Instant::now() >= self.0
    }

    /// Fails once the time is up or `interrupt` has been requested.
    pub fn check(self, interrupt: &Interrupt) -> Result<(), Stop> {
        if interrupt.is_requested() {
            Err(Stop::Interrupted)
        } else if self.has_passed() {
            Err(Stop::TimedOut(String::new()))
        } else {
            Ok(())
        }
    }
}
