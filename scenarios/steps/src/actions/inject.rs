//! `inject`: gives a drive a fault from now on. The orchestrator carries it out.

use serde::{Deserialize, Serialize};

use crate::host::find_drive;
use crate::session::Session;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Inject {
    /// The first drive, if none is named.
    pub drive: Option<String>,
    pub fault: Fault,
}

/// What `inject` does to a drive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Fault {
    Dead,
}

impl Action for Inject {
    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.needs_drive()?;
        self.drive.iter().try_for_each(|it| find_drive(situation.drives, "drive", it).map(drop))
    }

    fn run(&self, _: &mut Session) -> Result<(), StepError> {
        Err(StepError::rig("only the orchestrator can inject a fault"))
    }
}
