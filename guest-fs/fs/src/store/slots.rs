//! Allocates blocks to tree nodes. A slot is the space for one node, which is one block for each of
//! its copies. The last copy lies far from the first, and in another zone if there is one.

use rangemap::RangeSet;

use super::appended::AppendedExtents;
use super::node_map::{CHUNK, NodeMap};
use super::sites::FAR;
use crate::block::{MAX_BURST, Run};
use crate::error::{Error, Result, damaged};
use crate::format::node::Pointer;

/// The fields count blocks, but most methods return slots.
#[derive(Default)]
pub struct Slots {
    copies: u64,
    /// The blocks in a zone, or `u64::MAX` on a drive without zones.
    zone: u64,
    /// The blocks that are kept free, so that two free ones always lie far apart.
    kept_for_distance: u64,
    keeps_copies_together: bool,
    /// The blocks that take random writes, except those that have failed.
    random: RangeSet<u64>,
    random_count: u64,
    /// Those of them that are free both now and in the last commit.
    free: RangeSet<u64>,
    free_count: u64,
    pub(super) appended: AppendedExtents,
    pub(super) map: NodeMap,
    /// The blocks that were released since the last commit, which still needs them.
    released: Vec<u64>,
    cursor: u64,
    /// The block after this commit's last far copy.
    far_cursor: Option<u64>,
    /// Where there is room, the far copies start this far after the first near one.
    far_ahead: u64,
}

/// The accounts.
impl Slots {
    pub fn new(copies: u64, zone: u64) -> Self {
        Self { copies, zone, appended: AppendedExtents::new(copies), ..Self::default() }
    }

    /// From now on, even a full tree has the copies of each node more than [`MAX_BURST`] apart.
    pub fn promise_distance(&mut self) {
        self.kept_for_distance = MAX_BURST;
    }

    /// Gives each node consecutive free blocks instead, so that one write takes all its copies.
    pub fn keep_copies_together(&mut self) {
        self.keeps_copies_together = true;
    }

    pub fn promises_distance(&self) -> bool {
        self.kept_for_distance > 0
    }

    pub fn copies(&self) -> u64 {
        self.copies
    }

    pub fn free(&self) -> u64 {
        self.free_blocks().saturating_sub(self.appended.reserve()) / self.copies
    }

    /// The free blocks, with those that are kept for compaction.
    pub fn free_blocks(&self) -> u64 {
        (self.free_count + self.appended.free()).saturating_sub(self.kept_for_distance)
    }

    pub fn blocks(&self) -> u64 {
        self.random_count + self.appended.blocks()
    }

    pub fn total(&self) -> u64 {
        let blocks = self.random_count + self.appended.capacity();
        blocks.saturating_sub(self.kept_for_distance) / self.copies
    }

    /// How many nodes of the last commit are still unchanged.
    pub fn clean_nodes(&self) -> u64 {
        self.map.blocks() / self.copies
    }

    pub fn chunks(&self) -> u64 {
        self.map.chunks()
    }

    pub fn used(&self) -> impl Iterator<Item = u64> {
        self.map.marked()
    }

    /// How many slots would go with the appended extent `run`.
    pub fn share_of(&self, run: Run) -> u64 {
        (self.appended.capacity() - self.appended.capacity_without(run.blocks))
            .div_ceil(self.copies)
    }

    pub fn appended(&self) -> &AppendedExtents {
        &self.appended
    }
}

/// Blocks that come and go.
impl Slots {
    /// Adds blocks that take random writes.
    pub fn add(&mut self, run: Run) {
        if run.blocks > 0 {
            self.withdraw(run);
            self.random.insert(run.range());
            self.free.insert(run.range());
            self.random_count += run.blocks;
            self.free_count += run.blocks;
        }
    }

    pub fn is_free(&self, run: Run) -> bool {
        self.free.get(&run.start).is_some_and(|free| free.end >= run.end())
    }

    /// Stops using `run` for random writes. The nodes in it stay until they are replaced.
    pub fn withdraw(&mut self, run: Run) {
        let remove = |set: &mut RangeSet<u64>| {
            let parts = set.overlapping(run.range()).map(|part| Run::from(part).within(run).blocks);
            let count: u64 = parts.sum();
            set.remove(run.range());
            count
        };
        self.random_count -= remove(&mut self.random);
        self.free_count -= remove(&mut self.free);
    }

    /// Loads one stored item of the node map.
    pub fn load(&mut self, chunk: u64, bytes: &[u8]) -> Result<()> {
        self.map.load(chunk, bytes)?.into_iter().for_each(|block| self.occupy(block));
        Ok(())
    }

    fn occupy(&mut self, block: u64) {
        if self.free.contains(&block) {
            self.free.remove(block..block + 1);
            self.free_count -= 1;
        } else {
            self.appended.occupy(block);
        }
    }

    pub fn release(&mut self, block: u64) -> Result<()> {
        if !self.map.mark(block, false) {
            return Err(damaged(format!("the node in block {block} is not in the node map")));
        }
        self.released.push(block);
        Ok(())
    }

    /// Takes back a block that was written for a commit that then had to start again.
    pub fn abandon(&mut self, block: u64) {
        self.map.mark(block, false);
        self.vacate(Run::new(block, 1));
    }

    fn vacate(&mut self, run: Run) {
        if self.random.get(&run.start).is_some_and(|random| run.end() <= random.end) {
            self.free.insert(run.range());
            self.free_count += run.blocks;
        } else if run.blocks > 1 {
            run.range().for_each(|block| self.vacate(Run::new(block, 1)));
        } else {
            self.appended.vacate(run.start);
        }
    }

    /// Returns the blocks that the commit has freed.
    pub fn committed(&mut self) -> Vec<Run> {
        let mut released = std::mem::take(&mut self.released);
        released.sort_unstable();
        let runs = released.chunk_by(|one, next| one + 1 == *next);
        let runs: Vec<_> = runs.map(|run| Run::new(run[0], run.len() as u64)).collect();
        runs.iter().for_each(|&run| self.vacate(run));
        runs
    }
}

/// Allocation.
impl Slots {
    /// Commits sweep forward, so that their writes are nearly sequential, but only over a few
    /// times the size of the tree, so that seeks stay short and distant metadata extents empty.
    pub fn start_commit(&mut self, nodes: u64) {
        let lowest = self.free.first().map_or(0, |free| free.start);
        let reach = lowest + 3 * (self.clean_nodes() + nodes) * self.copies + 2 * CHUNK;
        let ahead = Run::between(self.cursor, reach.max(self.cursor + 1));
        let mut found = 0;
        let enough = self.free.overlapping(ahead.range()).any(|free| {
            found += Run::from(free).within(ahead).blocks;
            found > nodes * self.copies
        });
        if !enough {
            self.cursor = 0;
        }
        self.far_cursor = None;
        self.far_ahead = nodes * (self.copies - 1) + FAR;
    }

    /// Returns the blocks for one node, as a pointer that has no checksum yet.
    pub fn allocate(&mut self) -> Result<Pointer> {
        if self.copies == 1 || self.keeps_copies_together {
            let blocks = (0..self.copies).map(|_| self.next_near().map(|it| self.take_near(it)));
            return Ok(Pointer::to(blocks.collect::<Result<Vec<_>>>()?.into_iter(), 0));
        }
        let mut first = self.next_near()?;
        if self.far_from(first).is_none() {
            first = self.extremes().min().unwrap_or(first);
        }
        let mut blocks = vec![self.take_near(first)];
        let furthest = || self.extremes().max_by_key(|block| block.abs_diff(first));
        let far = self.far_from(first).or_else(furthest).ok_or(Error::NoSpace)?;
        self.far_cursor = Some(self.take(far) + 1);
        for _ in 2..self.copies {
            blocks.push(self.take_near(self.next_near()?));
        }
        Ok(Pointer::to(blocks.into_iter().chain([far]), 0))
    }

    fn random_from(&self, block: u64) -> Option<u64> {
        let ahead = self.free.overlapping(block.min(u64::MAX - 1)..u64::MAX).next();
        ahead.map(|free| free.start.max(block))
    }

    /// Random writes leave nothing to compact, so appended extents come last.
    fn next_near(&self) -> Result<u64> {
        self.random_from(self.cursor).or_else(|| self.extremes().next()).ok_or(Error::NoSpace)
    }

    /// Free blocks, among which are the lowest and the highest that can be written next.
    fn extremes(&self) -> impl Iterator<Item = u64> {
        let random = [self.free.first().map(|it| it.start), self.free.last().map(|it| it.end - 1)];
        random.into_iter().flatten().chain(self.appended.next_blocks())
    }

    fn far_from(&self, first: u64) -> Option<u64> {
        let next_zone = (first / self.zone + 1).saturating_mul(self.zone);
        let candidates = || {
            let starts = [
                first + self.far_ahead,
                next_zone.max(first + MAX_BURST + 1),
                first + MAX_BURST + 1,
            ];
            let ahead = self.far_cursor.into_iter().chain(starts);
            let all = ahead.filter_map(|start| self.random_from(start)).chain(self.extremes());
            all.filter(|block| block.abs_diff(first) > MAX_BURST)
        };
        let mut in_other_zone = candidates().filter(|block| block / self.zone != first / self.zone);
        (self.zone < u64::MAX)
            .then(|| in_other_zone.next())
            .flatten()
            .or_else(|| candidates().next())
    }

    fn take_near(&mut self, block: u64) -> u64 {
        self.cursor = block + 1;
        self.take(block)
    }

    fn take(&mut self, block: u64) -> u64 {
        self.occupy(block);
        self.map.mark(block, true);
        block
    }
}
