//! Failures brought about on purpose. `docs/faults.md` describes them.

mod spec;
mod strike;
mod trigger;
mod weak;
mod zero_forcing;

use std::io;

use serde::{Deserialize, Serialize};
use smrlab_units::Time;

pub use spec::{Commands, Fault, FaultKind};
pub(crate) use strike::{Hold, Outcome};
pub(crate) use trigger::Armed;
pub(crate) use weak::Weakness;

use crate::Drive;

/// Each is looked at when a command arrives.
pub(crate) const MAX_FAULTS: usize = 4096;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FaultError {
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl From<FaultError> for io::Error {
    fn from(error: FaultError) -> Self {
        match error {
            FaultError::Invalid(why) => Self::new(io::ErrorKind::InvalidInput, why),
            FaultError::Io(error) => error,
        }
    }
}

/// What has become of a fault.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FaultReport {
    pub fault: Fault,
    pub fired: u64,
    pub first_fired: Option<Time>,
    /// The commands that it spoilt, or that ran into what it left behind.
    pub met: u64,
}

impl Drive {
    /// The fault fires at the next [`Drive::fire_due_faults`] at the earliest.
    pub(crate) fn arm(&mut self, fault: Fault) -> Result<(), FaultError> {
        fault.check(&self.config)?;
        if self.faults.len() >= MAX_FAULTS {
            return Err(FaultError::Invalid(format!("a drive takes at most {MAX_FAULTS} faults")));
        }
        self.faults.push(Armed::new(fault, self.faults.len(), &self.config, self.seed));
        Ok(())
    }

    pub(crate) fn hear_mark(&mut self, mark: &str) {
        self.faults.iter_mut().for_each(|fault| fault.hear_mark(mark));
    }

    pub(crate) fn fault_reports(&self) -> Vec<FaultReport> {
        self.faults.iter().map(Armed::report).collect()
    }

    pub(crate) fn unfired_faults(&self) -> Vec<String> {
        let idle = self.fault_reports().into_iter().filter(|report| report.met == 0);
        let sentences = idle.map(|FaultReport { fault, fired, .. }| match fired {
            0 => format!("{fault} was never triggered"),
            _ => format!("{fault} took effect, but no command met it"),
        });
        self.unfelt_weakness().into_iter().chain(sentences).collect()
    }
}
