//! Failures brought about on purpose.

use std::io;

use smrlab_units::{Extent, Lba, Probability};

use crate::Drive;
use crate::medium::state::{Edit, Wear, ZoneFailure, ZoneIndex};

/// A failure that lasts, through power cuts too.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// The drive still says what it is, and fails everything else.
    Dead,
    ReadOnlyZone(u32),
    OfflineZone(u32),
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FaultError {
    #[error("the drive has no zone {0}")]
    NoSuchZone(u32),
    #[error("cannot record the fault in the drive's image: {0}")]
    Image(#[from] io::Error),
}

impl Drive {
    pub(crate) fn inject(&mut self, fault: Fault) -> Result<(), FaultError> {
        let edit = match fault {
            Fault::Dead => {
                self.death_unnoticed = true;
                Edit::Die
            }
            Fault::ReadOnlyZone(zone) => self.fail_zone(zone, ZoneFailure::ReadOnly)?,
            Fault::OfflineZone(zone) => self.fail_zone(zone, ZoneFailure::Offline)?,
        };
        Ok(self.medium.change_durably(vec![edit], &[])?)
    }

    fn fail_zone(&mut self, zone: u32, failure: ZoneFailure) -> Result<Edit, FaultError> {
        let zones = self.zones.as_mut().filter(|zones| zone < zones.geometry.count);
        zones.ok_or(FaultError::NoSuchZone(zone))?.close(ZoneIndex(zone));
        Ok(Edit::FailZone(ZoneIndex(zone), failure))
    }

    pub(crate) fn unfired_faults(&self) -> Vec<String> {
        let rate = self.config.weak_sectors.soft_failure_rate;
        let weak = (self.has_weak_sectors() && self.counters.soft_failures == 0)
            .then(|| format!("`soft_failure_rate` is {rate}, but no sector failed a read"));
        let dead = self
            .death_unnoticed
            .then(|| "the fault `dead` was injected, but no command met it".to_owned());
        weak.into_iter().chain(dead).collect()
    }

    fn has_weak_sectors(&self) -> bool {
        self.config.weak_sectors.soft_failure_rate > Probability::NEVER
    }

    /// Makes one read pass over `extent`, and gives the sectors that fail it.
    ///
    /// A draw is keyed by the sector, its writes and its reads since, so it does not depend on
    /// what happens to other sectors, or on how reads are cut and ordered.
    pub(crate) fn read_pass(&mut self, extent: Extent) -> Vec<Lba> {
        if !self.has_weak_sectors() {
            return Vec::new();
        }
        let (seed, rate) = (self.seed.named("weak"), self.config.weak_sectors.soft_failure_rate);
        let mut failed = Vec::new();
        for (run, wear) in self.medium.state().wear(extent) {
            let pass = seed.with(wear.writes.into()).with(wear.reads.into());
            failed.extend(run.sectors().filter(|sector| pass.with(sector.0).happens(rate)));
        }
        self.medium.wear_down(extent, |wear| Wear { reads: wear.reads.wrapping_add(1), ..wear });
        self.counters.soft_failures += failed.len() as u64;
        failed
    }

    pub(crate) fn write_pass(&mut self, extent: Extent) {
        if self.has_weak_sectors() {
            let rewritten = |wear: Wear| Wear { writes: wear.writes.wrapping_add(1), reads: 0 };
            self.medium.wear_down(extent, rewritten);
        }
    }
}
