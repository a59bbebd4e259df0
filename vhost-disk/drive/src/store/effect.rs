//! What commands did to the sectors, recorded for the crash search.

use smrlab_units::Extent;

use super::CheckedWrite;
use crate::state::Edit;

/// It is recorded below the faults, so a lost write or a lying flush has no effect.
#[derive(Debug)]
pub(crate) enum Effect {
    Write {
        write: CheckedWrite,
        footprint: Extent,
        /// `None` for zeroes.
        data: Option<Vec<u8>>,
        durable: bool,
        is_composite: bool,
    },
    Discard {
        extent: Extent,
        durable: bool,
    },
    Flush,
    /// The cached writes to these sectors were forced out.
    FlushExtent(Extent),
    /// These edits were applied durably, after the cached writes that overlap `footprints`.
    Persist {
        edits: Vec<Edit>,
        footprints: Vec<Extent>,
    },
}

/// It keeps nothing unless it has been started.
#[derive(Debug, Default)]
pub(super) struct EffectLog(Option<Vec<Effect>>);

impl EffectLog {
    pub fn start(&mut self) {
        self.0 = Some(Vec::new());
    }

    pub fn is_started(&self) -> bool {
        self.0.is_some()
    }

    pub fn stop(&mut self) {
        self.0 = None;
    }

    pub fn record(&mut self, effect: impl FnOnce() -> Effect) {
        if let Some(effects) = &mut self.0 {
            effects.push(effect());
        }
    }

    pub fn take(&mut self) -> Vec<Effect> {
        self.0.as_mut().map(std::mem::take).unwrap_or_default()
    }
}
