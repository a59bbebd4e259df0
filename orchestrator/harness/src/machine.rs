//! Where a run's steps happen: in a guest, or in this process.

use std::io::Write;
use std::time::{Duration, Instant};

use smrlab_steps::{Blame, Ledger, Outcome, Step, StepError};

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

    /// From now on, the ledger can be taken back to any moment.
    fn keep_history(&mut self, deadline: Deadline) -> Result<(), Stop>;

    /// What the workloads have written and been promised.
    fn ledger(&mut self, deadline: Deadline) -> Result<Ledger, Stop>;

    /// Stops dead, flushing nothing. No command reaches a drive after this returns.
    fn cut_power(&mut self);

    /// Like [`Machine::cut_power`], but for drives whose state no longer matters: it may write to
    /// them on the way, if that makes the next boot quicker. Gives why it will not be quicker.
    fn retire(&mut self, _: Deadline) -> Option<String> {
        self.cut_power();
        None
    }
}

/// What a machine is told as it starts.
#[derive(Clone, Default)]
pub struct Boot {
    /// From before the last power cut.
    pub ledger: Option<Ledger>,
    /// Those made before the last power cut.
    pub marks: Vec<String>,
    /// Whether it will end by [`Machine::retire`].
    pub is_reusable: bool,
}

/// Why a run ends before its last step does.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Stop {
    /// The thing under test broke a promise or panicked.
    Failed(String),
    /// The scenario is wrong in a way that shows only once the run has started.
    BadInput(String),
    /// Our rig broke.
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
