//! The names of release 0.1.0 that have since changed.

use crate::{OccupancySample, Oracle, Runner, StepError};

#[deprecated(note = "renamed to `Oracle`")]
pub type Ledger = Oracle;

#[deprecated(note = "renamed to `OccupancySample`")]
pub type Picture = OccupancySample;

impl Runner {
    #[deprecated(note = "renamed to `oracle`")]
    pub fn ledger(&self) -> &Oracle {
        self.oracle()
    }
}

impl StepError {
    #[deprecated(note = "renamed to `environment`")]
    pub fn rig(message: impl std::fmt::Display) -> Self {
        Self::environment(message)
    }
}
