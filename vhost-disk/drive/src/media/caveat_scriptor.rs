//! Caveat Scriptor: the drive takes any write, and lets it damage the sectors that follow.

use std::io;

use smrlab_scsi::Shingles;
use smrlab_units::Extent;

use super::{Damage, DamagedRuns, Media, MediaWrite, Written, destroyed_runs};
use crate::cache::Cache;
use crate::state::{Content, Edit, MediumState};
use crate::{DriveConfig, OnDamage};

pub(super) struct CaveatScriptor {
    shingles: Shingles,
    whole: Extent,
    /// A blank sector is damaged here. In the unshingled part before it, it reads as zeroes.
    shingled: Extent,
    damage: Damage,
}

impl CaveatScriptor {
    pub fn new(config: &DriveConfig, shingles: Shingles, on_damage: OnDamage) -> Self {
        let damage = match on_damage {
            OnDamage::Error => Damage::Shingled,
            OnDamage::WrongData => Damage::ShingledSilently,
        };
        Self { shingles, whole: config.whole(), shingled: config.shingled_extent(), damage }
    }

    fn is_shingled(&self, extent: Extent) -> bool {
        self.shingled.intersection(extent).is_some()
    }
}

impl Media for CaveatScriptor {
    fn write(&mut self, cache: &mut Cache, write: MediaWrite<'_>) -> io::Result<Written> {
        let content = match write.stage(cache)? {
            Content::Blank if self.is_shingled(write.extent) => Content::Zeroes,
            content => content,
        };
        let damaged = self.shingles.damaged_by(write.extent);
        let damaged = damaged.and_then(|damaged| damaged.intersection(self.whole));
        let mut edits = vec![Edit::Fill(write.extent, content)];
        edits.extend(damaged.map(|damaged| Edit::Fill(damaged, Content::Blank)));
        let footprint = Extent::between(write.extent.start, damaged.unwrap_or(write.extent).end());
        write.apply(cache, edits, footprint)?;
        Ok(Written { footprint, damaged })
    }

    fn zeroing(&self, extent: Extent) -> Vec<(Extent, Content)> {
        vec![(extent, if self.is_shingled(extent) { Content::Zeroes } else { Content::Blank })]
    }

    fn damage<'a>(&'a self, state: &'a MediumState, extent: Extent) -> DamagedRuns<'a> {
        if !self.is_shingled(extent) {
            return destroyed_runs(state, extent);
        }
        Box::new(state.contents(extent).filter_map(|(run, content)| match content {
            Content::Destroyed => Some((run, Damage::Destroyed)),
            Content::Blank => Some((run.intersection(self.shingled)?, self.damage)),
            _ => None,
        }))
    }

    /// Only the start of a blank run is drawn, since the rest may never have been written.
    fn damage_on_map(&self, run: Extent, content: Content) -> Option<Extent> {
        match content {
            Content::Blank if run.start > self.shingled.start => {
                Some(Extent::new(run.start, run.length.min(self.shingles.did)))
            }
            Content::Destroyed => Some(run),
            _ => None,
        }
    }
}
