//! `power_cut`: the machine and its drives lose power. The orchestrator carries it out.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::context::StepContext;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

/// Cuts the power of the machine and its drives. The next step boots again, with nothing mounted.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PowerCut {}

impl Action for PowerCut {
    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.is_mounted = Some(false);
        Ok(())
    }

    fn run(&self, _: &mut StepContext) -> Result<(), StepError> {
        Err(StepError::environment("only the orchestrator can cut the power"))
    }
}
