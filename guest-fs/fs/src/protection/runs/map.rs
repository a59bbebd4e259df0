//! Which lane each block of some stripes is in.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::data::{DataReader, Sector};
use crate::error::{Result, damaged};
use crate::format::inode::Ino;
use crate::format::lanes::{Lane, spans};

/// A sector that is only preallocated is here as a hole. Other holes are left out.
#[derive(Default)]
pub struct LaneMap {
    primaries: BTreeMap<u64, Sector>,
    tails: BTreeMap<Lane, Sector>,
}

impl LaneMap {
    /// Looks up all of the stripes that `blocks` touch.
    pub fn load(data: &mut DataReader<'_>, ino: Ino, blocks: &Range<u64>) -> Result<Self> {
        let mut map = Self::default();
        for span in spans(blocks) {
            for sector in data.locate_occupied(ino, span)? {
                let lane = Lane::of(sector.number);
                let block = lane.blocks().start + sector.number - lane.first();
                if sector.number == lane.tail() {
                    map.tails.insert(lane, sector);
                } else if sector.number > lane.tail()
                    || map.primaries.insert(block, sector).is_some()
                {
                    return Err(damaged(format!("block {block} of {ino} is in two places")));
                }
            }
        }
        Ok(map)
    }

    pub fn primary(&self, block: u64) -> Option<Sector> {
        self.primaries.get(&block).copied()
    }

    pub fn tail(&self, lane: Lane) -> Option<Sector> {
        self.tails.get(&lane).copied()
    }

    /// The blocks in `lane`, with their primaries.
    pub fn blocks_in(&self, lane: Lane) -> impl Iterator<Item = (u64, Sector)> {
        let stripe = self.primaries.range(lane.blocks()).map(|(&block, &sector)| (block, sector));
        stripe.filter(move |(_, sector)| Lane::of(sector.number) == lane)
    }

    /// Those that stay in `lane` when `replaced` leave it.
    pub fn kept_in(
        &self,
        lane: Lane,
        replaced: &Range<u64>,
    ) -> impl Iterator<Item = (u64, Sector)> {
        self.blocks_in(lane).filter(|(block, _)| !replaced.contains(block))
    }

    /// The primaries of `blocks`, and the tail sectors of their stripes that nothing else needs.
    pub fn freed_with(&self, blocks: &Range<u64>) -> impl Iterator<Item = u64> {
        let is_emptied = |lane: Lane| {
            let is_touched = lane.blocks().start < blocks.end && blocks.start < lane.blocks().end;
            is_touched && self.kept_in(lane, blocks).next().is_none()
        };
        let tails = self.tails.iter().filter(move |&(&lane, _)| is_emptied(lane)).map(|it| it.1);
        self.primaries.range(blocks.clone()).map(|it| it.1).chain(tails).map(|it| it.number)
    }
}
