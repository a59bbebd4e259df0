//! Allocates the blocks that take random writes to tree nodes. A slot is the space for one node,
//! which is one block for each of its copies.

use std::collections::{BTreeMap, BTreeSet};

use rangemap::RangeSet;

use crate::block::Run;
use crate::error::{Error, Result, damaged};

/// One item of the node map covers this many blocks.
const CHUNK: u64 = 2048;
type Bits = [u8; CHUNK as usize / 8];

#[derive(Default)]
pub struct Slots {
    /// The blocks that one node takes. The fields count blocks, but most methods return slots.
    copies: u64,
    /// The blocks that are free both now and in the last commit.
    free: RangeSet<u64>,
    free_count: u64,
    total: u64,
    /// The node map as the next commit will have it.
    map: BTreeMap<u64, Bits>,
    changed: BTreeSet<u64>,
    /// The blocks that were released since the last commit, which still needs them.
    released: Vec<u64>,
    cursor: u64,
}

impl Slots {
    pub fn new(copies: u64) -> Self {
        Self { copies, ..Self::default() }
    }

    pub fn copies(&self) -> u64 {
        self.copies
    }

    pub fn free(&self) -> u64 {
        self.free_count / self.copies
    }

    pub fn blocks(&self) -> u64 {
        self.total
    }

    pub fn total(&self) -> u64 {
        self.total / self.copies
    }

    /// How many nodes of the last commit are still unchanged.
    pub fn clean_nodes(&self) -> u64 {
        (self.total - self.free_count).saturating_sub(self.released.len() as u64) / self.copies
    }

    pub fn chunks(&self) -> u64 {
        self.map.len() as u64
    }

    pub fn add(&mut self, run: Run) {
        if run.blocks > 0 {
            self.free.insert(run.range());
            self.free_count += run.blocks;
            self.total += run.blocks;
        }
    }

    pub fn is_free(&self, run: Run) -> bool {
        self.free.get(&run.start).is_some_and(|free| free.end >= run.end())
    }

    /// Removes a run for which [`Self::is_free`] holds.
    pub fn withdraw(&mut self, run: Run) {
        self.free.remove(run.range());
        self.free_count -= run.blocks;
        self.total -= run.blocks;
    }

    /// Loads one stored item of the node map.
    pub fn load(&mut self, chunk: u64, bytes: &[u8]) -> Result<()> {
        let (Ok(bits), Some(start)) = (Bits::try_from(bytes), chunk.checked_mul(CHUNK)) else {
            return Err(damaged("the node map is malformed"));
        };
        for block in set_bits(start, &bits) {
            // A node may lie in a zone that has since failed. Its block was then never added.
            if self.free.contains(&block) {
                self.free.remove(block..block + 1);
                self.free_count -= 1;
            }
        }
        self.map.insert(chunk, bits);
        Ok(())
    }

    pub fn used(&self) -> impl Iterator<Item = u64> {
        self.map.iter().flat_map(|(chunk, bits)| set_bits(chunk * CHUNK, bits))
    }

    /// Sets or clears a block's bit in the node map. Returns whether the bit changed.
    fn mark(&mut self, block: u64, used: bool) -> bool {
        let bits = self.map.entry(block / CHUNK).or_insert([0; _]);
        let (byte, bit) = (&mut bits[(block % CHUNK / 8) as usize], 1 << (block % 8));
        let old = std::mem::replace(byte, if used { *byte | bit } else { *byte & !bit });
        self.changed.insert(block / CHUNK);
        old != *byte
    }

    pub fn release(&mut self, block: u64) -> Result<()> {
        if !self.mark(block, false) {
            return Err(damaged(format!("the node in block {block} is not in the node map")));
        }
        self.released.push(block);
        Ok(())
    }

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
    }

    pub fn allocate(&mut self) -> Result<u64> {
        let ahead = self.free.overlapping(self.cursor..u64::MAX).next();
        let block = match ahead {
            Some(free) => free.start.max(self.cursor),
            None => self.free.first().ok_or(Error::NoSpace)?.start,
        };
        self.free.remove(block..block + 1);
        self.free_count -= 1;
        self.cursor = block + 1;
        self.mark(block, true);
        Ok(block)
    }

    /// Returns an item of the node map that has changed since it was last returned.
    pub fn next_change(&mut self) -> Option<(u64, Bits)> {
        self.changed.pop_first().map(|chunk| (chunk, self.map[&chunk]))
    }

    /// Returns the blocks that the commit has freed.
    pub fn committed(&mut self) -> Vec<Run> {
        self.released.sort_unstable();
        let runs = self.released.chunk_by(|one, next| one + 1 == *next);
        let runs: Vec<_> = runs.map(|run| Run::new(run[0], run.len() as u64)).collect();
        self.free.extend(runs.iter().map(|run| run.range()));
        self.free_count += self.released.drain(..).len() as u64;
        self.total = self.total.max(self.free_count);
        runs
    }
}

fn set_bits(start: u64, bits: &Bits) -> impl Iterator<Item = u64> {
    (0..CHUNK)
        .filter(|bit| bits[*bit as usize / 8] >> (bit % 8) & 1 == 1)
        .map(move |bit| start + bit)
}
