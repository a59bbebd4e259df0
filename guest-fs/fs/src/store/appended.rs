//! The metadata extents that take nodes only in order: sequential zones, and runs of shingles.
//!
//! The block of a node that has been replaced stays dead until its extent holds no node at all.
//! The tree therefore counts on only half of these blocks, and some extents' worth is kept free so
//! that the nodes of the emptiest can be moved out.

use std::collections::{BTreeMap, BTreeSet};

use crate::block::Run;

#[derive(Clone, Copy)]
struct Extent {
    run: Run,
    /// The block that is written next.
    next: u64,
    /// The blocks that the last commit or the next one uses.
    live: u64,
    has_failed: bool,
}

impl Extent {
    fn free(self) -> u64 {
        self.run.end() - self.next
    }

    fn dead(self) -> u64 {
        (self.next - self.run.start).saturating_sub(self.live)
    }
}

#[derive(Default)]
pub struct AppendedExtents {
    copies: u64,
    by_start: BTreeMap<u64, Extent>,
    /// The extents that have free blocks. Those that are partly written come first.
    open: BTreeSet<(bool, u64)>,
    /// The extents that have been written to, and hold no node.
    drained: BTreeSet<u64>,
    /// The blocks of all that have not failed, and of the largest.
    blocks: u64,
    largest: u64,
    free: u64,
}

impl AppendedExtents {
    pub fn new(copies: u64) -> Self {
        Self { copies, ..Self::default() }
    }

    pub fn blocks(&self) -> u64 {
        self.blocks
    }

    pub fn free(&self) -> u64 {
        self.free
    }

    /// Moving an extent's nodes writes all their copies. One extent more makes up for a power cut
    /// on the way, and leaves a far place for each node's last copy.
    fn full_reserve(&self, extent: u64) -> u64 {
        (self.copies + 1) * extent
    }

    /// The free blocks that only compaction may use.
    pub fn reserve(&self) -> u64 {
        self.full_reserve(self.largest).min(self.blocks)
    }

    /// The blocks that the tree can count on.
    pub fn capacity(&self) -> u64 {
        self.capacity_without(0)
    }

    pub fn capacity_without(&self, blocks: u64) -> u64 {
        self.blocks.saturating_sub(blocks + self.full_reserve(self.largest)) / 2
    }

    /// How many more extents of `length` add `blocks` to the capacity.
    pub fn needed_for(&self, blocks: u64, length: u64) -> u64 {
        (2 * blocks + self.full_reserve(length).saturating_sub(self.blocks)).div_ceil(length)
    }

    /// Adds an extent of which `written` blocks are used up.
    pub fn add(&mut self, run: Run, written: u64) {
        let next = run.start + written.min(run.blocks);
        self.remove(run.start);
        self.largest = self.largest.max(run.blocks);
        self.insert(Extent { run, next, live: 0, has_failed: false });
    }

    fn insert(&mut self, extent: Extent) {
        let Extent { run, next, live, has_failed } = extent;
        self.by_start.insert(run.start, extent);
        if !has_failed {
            self.blocks += run.blocks;
            self.free += extent.free();
            self.open.extend((extent.free() > 0).then_some((next == run.start, run.start)));
            self.drained.extend((live == 0 && next > run.start).then_some(run.start));
        }
    }

    pub fn remove(&mut self, start: u64) {
        let Some(extent) = self.by_start.remove(&start).filter(|it| !it.has_failed) else { return };
        self.blocks -= extent.run.blocks;
        self.free -= extent.free();
        self.open.remove(&(extent.next == start, start));
        self.drained.remove(&start);
    }

    fn holding(&self, block: u64) -> Option<Extent> {
        let (_, extent) = self.by_start.range(..=block).next_back()?;
        (block < extent.run.end()).then_some(*extent)
    }

    /// Edits the extent that holds `block`. Returns whether there is one.
    fn edit(&mut self, block: u64, edit: impl FnOnce(&mut Extent)) -> bool {
        let Some(mut extent) = self.holding(block) else { return false };
        self.remove(extent.run.start);
        edit(&mut extent);
        self.insert(extent);
        true
    }

    /// The next block of each extent that has one.
    pub fn next_blocks(&self) -> impl Iterator<Item = u64> {
        self.open.iter().map(|(_, start)| self.by_start[start].next)
    }

    /// Counts a node in `block`, and uses up the blocks before it.
    pub fn occupy(&mut self, block: u64) -> bool {
        self.edit(block, |it| (it.live, it.next) = (it.live + 1, it.next.max(block + 1)))
    }

    pub fn vacate(&mut self, block: u64) -> bool {
        self.edit(block, |extent| extent.live = extent.live.saturating_sub(1))
    }

    /// Writes no more to the extent that holds `block`, until it is rewound.
    pub fn close(&mut self, block: u64) {
        self.edit(block, |extent| extent.next = extent.run.end());
    }

    /// Gives up the extent that holds `block`. Its nodes stay until they are replaced.
    pub fn fail(&mut self, block: u64) -> bool {
        self.edit(block, |extent| extent.has_failed = true)
    }

    pub fn is_empty(&self, run: Run) -> bool {
        self.holding(run.start).is_some_and(|extent| extent.live == 0)
    }

    /// Makes an extent that holds no node free again, and returns it.
    pub fn rewind_next(&mut self) -> Option<Run> {
        let run = self.by_start[self.drained.first()?].run;
        self.edit(run.start, |extent| extent.next = run.start).then_some(run)
    }

    fn in_use(&self) -> impl Iterator<Item = Extent> {
        self.by_start.values().copied().filter(|extent| !extent.has_failed && extent.live > 0)
    }

    /// The extents with the most dead blocks: enough to gain `wanted` blocks, if `budget` free ones
    /// are enough to move their nodes.
    pub fn victims(&self, wanted: u64, mut budget: u64) -> Vec<Run> {
        let mut extents: Vec<_> = self.in_use().filter(|extent| extent.dead() > 0).collect();
        extents.sort_by_key(|extent| std::cmp::Reverse(extent.dead()));
        let (mut victims, mut gain) = (Vec::new(), 0);
        for extent in extents {
            let left = budget.checked_sub(extent.live * self.copies + extent.free());
            let Some(left) = left.filter(|_| gain < wanted) else { break };
            (budget, gain) = (left, gain + extent.dead());
            victims.push(extent.run);
        }
        victims
    }

    /// An extent that a few nodes keep from being given back.
    pub fn nearly_empty(&self) -> Option<Run> {
        let few = self.in_use().filter(|extent| extent.live <= extent.run.blocks / 8);
        few.min_by_key(|extent| extent.live).map(|extent| extent.run)
    }
}
