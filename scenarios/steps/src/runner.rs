//! Carries out one step after another.

use serde::{Deserialize, Serialize};
use smrlab_array::Array;
use smrlab_units::Seed;

use crate::context::StepContext;
use crate::files::Mounted;
use crate::{Figures, Host, OccupancySample, Oracle, Step, StepError};

/// How a step ended. A step that failed still has the measurements of the work that it did.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    pub figures: Figures,
    /// Remarks for the run's log.
    pub notes: Vec<String>,
    /// What the drive held during the step and at its end, if our filesystem was mounted.
    pub occupancy: Vec<OccupancySample>,
    pub error: Option<StepError>,
    /// The step is there to check something, and found nothing to check.
    #[serde(default)]
    pub checked_nothing: bool,
}

/// Runs steps, and holds the state that lasts from one boot to the next power cut.
pub struct Runner {
    pub(crate) oracle: Oracle,
    /// Our filesystem, if a `mount` step has mounted it.
    pub(crate) mounted: Option<Mounted>,
    /// The array, once a step has created or assembled it since this boot.
    pub(crate) array: Option<Array>,
    pub(crate) max_latencies: usize,
}

impl Runner {
    pub fn new(seed: Seed) -> Self {
        Self { oracle: Oracle::new(seed), mounted: None, array: None, max_latencies: 0 }
    }

    /// Continues from the oracle of the previous boot, expecting only what had been synced.
    pub fn after_power_cut(mut oracle: Oracle) -> Self {
        oracle.note_power_cut();
        Self { oracle, mounted: None, array: None, max_latencies: 0 }
    }

    pub fn oracle(&self) -> &Oracle {
        &self.oracle
    }

    /// Lets [`Oracle::as_of`] go back to any time from now on.
    pub fn keep_history(&mut self) {
        self.oracle.keep_history();
    }

    /// Makes each workload from now on keep the latencies of its first `max` operations.
    pub fn keep_latencies(&mut self, max: usize) {
        self.max_latencies = max;
    }

    pub fn run(&mut self, step: &Step, host: &mut dyn Host) -> Outcome {
        tracing::debug!(step = step.name(), "step starts");
        let mut context = StepContext { runner: self, host, outcome: Outcome::default() };
        let result = step.action().run(&mut context);
        match &result {
            Ok(()) => tracing::debug!(step = step.name(), "step finished"),
            Err(error) => {
                tracing::info!(step = step.name(), blame = ?error.blame, %error, "step failed")
            }
        }
        let last_sample = context.sample_occupancy();
        let mut outcome = context.outcome;
        outcome.occupancy.extend(last_sample);
        if let Some(mounted) = &mut self.mounted {
            outcome.figures.filesystem = Some(mounted.take_statistics());
        }
        outcome.figures.array = self.array.as_mut().map(Array::take_statistics);
        Outcome { error: result.err(), ..outcome }
    }
}
