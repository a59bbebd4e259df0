//! `idle`: lets model time pass, in which the filesystem and the drives may clean.

use serde::{Deserialize, Serialize};
use smrlab_units::Time;

use crate::session::Session;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Idle(pub Time);

impl Action for Idle {
    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.needs_drive()
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        let spent = match &mut session.runner.mounted {
            Some(mounted) => mounted.with(|filesystem| filesystem.idle(self.0))?,
            None => Time::ZERO,
        };
        session.clock()?.idle(self.0 - spent).map(drop).map_err(|error| match error.sense() {
            Some(_) => StepError::input("the model clock ends after 100 years"),
            None => error.into(),
        })
    }
}
