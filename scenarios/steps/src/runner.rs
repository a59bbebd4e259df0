//! Carries out one step after another.

use serde::{Deserialize, Serialize};
use smrlab_array::Array;
use smrlab_units::Seed;

use crate::files::Mounted;
use crate::session::Session;
use crate::{Figures, Host, Ledger, Picture, Step, StepError};

/// How a step ended. One that failed still has the figures of what it did.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    pub figures: Figures,
    /// For the run's log.
    pub notes: Vec<String>,
    /// What the drive held during the step and at its end, if our filesystem was mounted.
    pub occupancy: Vec<Picture>,
    pub error: Option<StepError>,
}

/// Lives from one boot to the next power cut.
pub struct Runner {
    pub(crate) ledger: Ledger,
    /// Our filesystem, if a `mount` step has mounted it.
    pub(crate) mounted: Option<Mounted>,
    /// The array, once a step of this boot has made it or put it together.
    pub(crate) array: Option<Array>,
}

impl Runner {
    pub fn new(seed: Seed) -> Self {
        Self { ledger: Ledger::new(seed), mounted: None, array: None }
    }

    /// Goes on from the ledger of the last boot, expecting only what had been promised.
    pub fn after_power_cut(mut ledger: Ledger) -> Self {
        ledger.note_power_cut();
        Self { ledger, mounted: None, array: None }
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    /// Lets [`Ledger::as_of`] go back to any time from now on.
    pub fn keep_history(&mut self) {
        self.ledger.keep_history();
    }

    pub fn run(&mut self, step: &Step, host: &mut dyn Host) -> Outcome {
        let mut session = Session { runner: self, host, outcome: Outcome::default() };
        let result = step.action().run(&mut session);
        let last_picture = session.picture();
        let mut outcome = session.outcome;
        outcome.occupancy.extend(last_picture);
        if let Some(mounted) = &mut self.mounted {
            outcome.figures.filesystem = Some(mounted.take_statistics());
        }
        outcome.figures.array = self.array.as_mut().map(Array::take_statistics);
        Outcome { error: result.err(), ..outcome }
    }
}
