//! The volatile write cache: the changes that a power cut takes back.
//!
//! New data never overwrites old data in the image file, so the cache holds no data itself, only
//! the way back to what is on the medium.

use std::collections::VecDeque;

use rangemap::RangeSet;
use smrlab_units::{Bytes, Extent, Probability, Seed};

use super::state::{Edit, State};

/// Every change weighs something, which bounds their number.
pub(crate) const MIN_CACHED: Bytes = Bytes(512);

/// One command's edits, which reach the medium together or not at all.
#[derive(Debug)]
pub(crate) struct Change {
    /// Changes whose footprints meet reach the medium in the order of their arrival.
    footprint: Extent,
    /// How much of the cache it takes.
    weight: Bytes,
    pub edits: Vec<Edit>,
    pub undo: Vec<Edit>,
}

impl Change {
    pub fn apply(state: &mut State, edits: Vec<Edit>, footprint: Extent, weight: Bytes) -> Self {
        let mut undo = Vec::with_capacity(edits.len());
        for &edit in &edits {
            state.record_undo(edit, &mut undo);
            state.apply(edit);
        }
        Self { footprint, weight: weight.max(MIN_CACHED), edits, undo }
    }

    pub fn take_back(&self, state: &mut State) {
        self.undo.iter().rev().for_each(|&edit| state.apply(edit));
    }

    pub fn repeat(&self, state: &mut State) {
        self.edits.iter().for_each(|&edit| state.apply(edit));
    }
}

#[derive(Debug, Default)]
pub(crate) struct Cache {
    /// Oldest first.
    changes: VecDeque<Change>,
    weight: Bytes,
}

impl Cache {
    pub fn changes(&self) -> impl DoubleEndedIterator<Item = &Change> {
        self.changes.iter()
    }

    pub fn weight(&self) -> Bytes {
        self.weight
    }

    pub fn push(&mut self, change: Change) {
        self.weight += change.weight;
        self.changes.push_back(change);
    }

    /// Removes the oldest changes until at most `weight` is left.
    pub fn shrink_to(&mut self, weight: Bytes) -> Vec<Change> {
        let mut removed = Vec::new();
        while self.weight > weight
            && let Some(change) = self.changes.pop_front()
        {
            self.weight -= change.weight;
            removed.push(change);
        }
        removed
    }

    /// Removes a seeded part of the changes, none of which has to follow one that stays.
    pub fn take_survivors(&mut self, seed: Seed) -> Vec<Change> {
        let share = Probability::new(f64::from(seed.with(0).0 as u8) / 255.0).unwrap_or_default();
        let (mut stuck, mut survivors) = (RangeSet::new(), Vec::new());
        for (number, change) in (1..).zip(std::mem::take(&mut self.changes)) {
            let footprint = change.footprint.range();
            if seed.with(number).happens(share) && !stuck.overlaps(&footprint) {
                self.weight -= change.weight;
                survivors.push(change);
            } else {
                stuck.extend(Some(footprint).filter(|range| !range.is_empty()));
                self.changes.push_back(change);
            }
        }
        survivors
    }

    /// Removes, oldest first, the changes to `extents` and those that must precede them. The
    /// others stay, so that forcing one write out does not hide a missing flush.
    pub fn take_affecting(&mut self, extents: &[Extent]) -> Vec<Change> {
        if self.changes.is_empty() {
            return Vec::new();
        }
        let mut reached: RangeSet<_> =
            extents.iter().map(|extent| extent.range()).filter(|range| !range.is_empty()).collect();
        let mut removed = Vec::new();
        for change in std::mem::take(&mut self.changes).into_iter().rev() {
            if !change.footprint.is_empty() && reached.overlaps(&change.footprint.range()) {
                reached.insert(change.footprint.range());
                self.weight -= change.weight;
                removed.push(change);
            } else {
                self.changes.push_front(change);
            }
        }
        removed.reverse();
        removed
    }
}
