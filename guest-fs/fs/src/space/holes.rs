//! The free runs that may be written to now, indexed for the allocators.

use std::collections::{BTreeMap, BTreeSet};

use crate::block::Run;

/// The free runs that may be written to now. Only a hole's usable part, which leaves its footer
/// out, is ever written, so no choice of an allocator can damage other data.
pub struct Holes {
    footer: u64,
    /// Maps each hole's start to its length.
    by_start: BTreeMap<u64, u64>,
    /// The length and start of each hole that is longer than the footer.
    by_length: BTreeSet<(u64, u64)>,
    /// Maps a hole's start to its usable length. There is one map for each power of two of that
    /// length, so that a first fit skips the holes that are too small.
    by_class: [BTreeMap<u64, u64>; u64::BITS as usize],
    usable: u64,
}

impl Holes {
    pub(crate) fn new(footer: u64) -> Self {
        Self {
            footer,
            by_start: BTreeMap::new(),
            by_length: BTreeSet::new(),
            by_class: std::array::from_fn(|_| BTreeMap::new()),
            usable: 0,
        }
    }

    pub fn footer(&self) -> u64 {
        self.footer
    }

    /// How many blocks can be written to `hole` without damaging anything beyond it.
    pub fn usable_in(&self, hole: Run) -> u64 {
        hole.blocks.saturating_sub(self.footer)
    }

    /// The usable blocks of all holes.
    pub fn usable(&self) -> u64 {
        self.usable
    }

    pub fn containing(&self, block: u64) -> Option<Run> {
        let (&start, &blocks) = self.by_start.range(..=block).next_back()?;
        (block < start + blocks).then_some(Run::new(start, blocks))
    }

    /// The holes in order of address, starting with the one that holds or follows `block`.
    pub fn from(&self, block: u64) -> impl Iterator<Item = Run> {
        let first = self.containing(block).map_or(block, |hole| hole.start);
        self.by_start.range(first..).map(|(&start, &blocks)| Run::new(start, blocks))
    }

    /// The holes that can take `blocks`, smallest first.
    pub fn ascending(&self, blocks: u64) -> impl DoubleEndedIterator<Item = Run> {
        let fitting = self.by_length.range((blocks + self.footer, 0)..);
        fitting.map(|&(blocks, start)| Run::new(start, blocks))
    }

    /// The largest hole. Of several that are equally large, it is the first.
    pub fn largest(&self) -> Option<Run> {
        self.ascending(self.by_length.last()?.0 - self.footer).next()
    }

    /// The first place for `blocks` at or after `from`, wrapping around at the end of the drive.
    pub fn first_place_from(&self, from: u64, blocks: u64) -> Option<u64> {
        let first_hole = |from: u64| {
            let classes = self.by_class[blocks.max(1).ilog2() as usize..].iter().rev();
            let mut first = u64::MAX;
            for class in classes.filter(|class| !class.is_empty()) {
                let fit =
                    class.range(from.min(first)..first).find(|&(_, &usable)| usable >= blocks);
                first = fit.map_or(first, |(&start, _)| start);
            }
            (first < u64::MAX).then_some(first)
        };
        let rest = self.containing(from).map(|hole| Run::between(from, hole.end()));
        let here = rest.filter(|&rest| self.usable_in(rest) >= blocks).map(|_| from);
        here.or_else(|| first_hole(from)).or_else(|| first_hole(0))
    }

    fn index(&mut self, hole: Run) {
        if hole.blocks > 0 {
            self.by_start.insert(hole.start, hole.blocks);
        }
        let usable = self.usable_in(hole);
        if usable > 0 {
            self.by_length.insert((hole.blocks, hole.start));
            self.by_class[usable.ilog2() as usize].insert(hole.start, usable);
            self.usable += usable;
        }
    }

    fn unindex(&mut self, hole: Run) {
        self.by_start.remove(&hole.start);
        let usable = self.usable_in(hole);
        if usable > 0 {
            self.by_length.remove(&(hole.blocks, hole.start));
            self.by_class[usable.ilog2() as usize].remove(&hole.start);
            self.usable -= usable;
        }
    }

    /// Adds a run that overlaps no hole, and joins it to its neighbours.
    pub(crate) fn add(&mut self, run: Run) {
        let before = run.start.checked_sub(1).and_then(|last| self.containing(last));
        let after = self.containing(run.end());
        for neighbour in before.into_iter().chain(after) {
            self.unindex(neighbour);
        }
        self.index(Run::between(before.unwrap_or(run).start, after.unwrap_or(run).end()));
    }

    /// Removes the free parts of `run` from the holes, and returns them.
    pub(crate) fn take(&mut self, run: Run) -> Vec<Run> {
        let mut taken: Vec<_> =
            self.from(run.start).take_while(|hole| hole.start < run.end()).collect();
        for hole in &mut taken {
            self.unindex(*hole);
            self.index(Run::between(hole.start, run.start));
            self.index(Run::between(run.end(), hole.end()));
            *hole = hole.within(run);
        }
        taken
    }
}
