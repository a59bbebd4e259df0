//! `power_cut`: the machine and its drives stop dead. The orchestrator carries it out.

use serde::{Deserialize, Serialize};

use crate::session::Session;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PowerCut {}

impl Action for PowerCut {
    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.is_mounted = Some(false);
        Ok(())
    }

    fn run(&self, _: &mut Session) -> Result<(), StepError> {
        Err(StepError::rig("only the orchestrator can cut the power"))
    }
}
