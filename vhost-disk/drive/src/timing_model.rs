//! Which version of the model a drive follows.

use serde::{Deserialize, Serialize};
pub use smrlab_mechanics::TIMING_MODEL;

/// Every drive follows the current model, except in the replay of a recording from an older one.
/// Replies and data depend on times, as through a power cut, so only that model can repeat them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct TimingModel(pub u32);

impl TimingModel {
    /// The model of releases 0.1.0 and 0.1.1. `docs/timing.md` lists how it differs.
    pub const fn first() -> Self {
        Self(1)
    }

    pub fn is_first(self) -> bool {
        self == Self::first()
    }
}

impl Default for TimingModel {
    fn default() -> Self {
        Self(TIMING_MODEL)
    }
}
