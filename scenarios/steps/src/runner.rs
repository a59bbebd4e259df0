//! Carries out one step after another.

use serde::{Deserialize, Serialize};
use smrlab_units::Seed;

use crate::host::connect;
use crate::{Figures, Host, Step, StepError};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    pub figures: Figures,
    pub notes: Vec<String>,
    pub error: Option<StepError>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Ledger {
    seed: Seed,
}

pub struct Runner {
    ledger: Ledger,
}

impl Runner {
    pub fn new(seed: Seed) -> Self {
        Self { ledger: Ledger { seed } }
    }

    pub fn after_power_cut(ledger: Ledger) -> Self {
        Self { ledger }
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub fn run(&mut self, step: &Step, host: &mut dyn Host) -> Outcome {
        let result = match step {
            Step::Run(script) => host.run_script(script),
            Step::Idle(pause) => {
                connect(host, 0).and_then(|mut clock| Ok(clock.idle(*pause).map(drop)?))
            }
            _ => Err(StepError::rig(format!("`{}` is the orchestrator's step", step.name()))),
        };
        Outcome { error: result.err(), ..Outcome::default() }
    }
}
