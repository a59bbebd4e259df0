//! `idle`: lets model time pass, in which the filesystem and the drives may clean.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::Time;

use crate::context::StepContext;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

/// Lets this much model time pass, in which the filesystem and the drives may do background work.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Idle(pub Time);

impl Action for Idle {
    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.needs_drive()
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        let spent = match &mut context.runner.mounted {
            Some(mounted) => mounted.with(|filesystem| filesystem.idle(self.0))?,
            None => Time::ZERO,
        };
        context.clock()?.idle(self.0 - spent).map(drop).map_err(|error| match error.sense() {
            Some(_) => StepError::input("the model clock ends after 100 years"),
            None => error.into(),
        })
    }
}
