//! Where a run's steps happen: in a guest, or in this process.

use std::io::Write;
use std::time::{Duration, Instant};

use smrlab_steps::{Outcome, Step};

use crate::interrupt;

/// A computer with the run's drives attached. It starts switched off. Dropping it switches it off
/// and leaves nothing running.
pub trait Machine {
    /// Returns once steps can run. Called before the first step, and before the one that follows a
    /// power cut.
    fn power_on(&mut self, deadline: Deadline) -> Result<(), Stop>;

    /// Runs any step but `power_cut` and `inject`. What it prints goes to `output` as it comes.
    fn run_step(
        &mut self,
        step: &Step,
        output: &mut dyn Write,
        deadline: Deadline,
    ) -> Result<Outcome, Stop>;

    /// Keeps the workloads' ledger for the next boot, and stops dead, flushing nothing. No command
    /// reaches a drive after this returns.
    fn cut_power(&mut self, deadline: Deadline) -> Result<(), Stop>;
}

/// Why a run ends before its last step does.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Stop {
    /// The thing under test broke a promise or panicked.
    Failed(String),
    /// The scenario is wrong in a way that shows only once the run has started.
    BadInput(String),
    /// Our rig broke.
    RigBroke(String),
    /// The deadline passed. Holds the last lines of the console, if there is one.
    TimedOut(String),
    Interrupted,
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

    /// Fails once the time is up or the user has pressed Ctrl-C.
    pub fn check(self) -> Result<(), Stop> {
        if interrupt::requested() {
            Err(Stop::Interrupted)
        } else if Instant::now() >= self.0 {
            Err(Stop::TimedOut(String::new()))
        } else {
            Ok(())
        }
    }
}
