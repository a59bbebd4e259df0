//! The bitmap of the blocks that hold tree nodes.

use std::collections::{BTreeMap, BTreeSet};

use crate::block::Run;
use crate::error::{Result, damaged};

/// One item of the node map covers this many blocks.
pub const CHUNK: u64 = 2048;
type Bits = [u8; CHUNK as usize / 8];

/// The map as the next commit will have it.
#[derive(Default)]
pub struct NodeMap {
    chunks: BTreeMap<u64, Bits>,
    changed: BTreeSet<u64>,
    blocks: u64,
}

impl NodeMap {
    pub fn chunks(&self) -> u64 {
        self.chunks.len() as u64
    }

    /// How many blocks are marked.
    pub fn blocks(&self) -> u64 {
        self.blocks
    }

    /// Loads one stored item. Returns the blocks that it marks.
    pub fn load(&mut self, chunk: u64, bytes: &[u8]) -> Result<Vec<u64>> {
        let (Ok(bits), Some(_)) = (Bits::try_from(bytes), chunk.checked_mul(2 * CHUNK)) else {
            return Err(damaged("the node map is malformed"));
        };
        let marked: Vec<_> = set_bits(chunk, &bits).collect();
        self.blocks += marked.len() as u64;
        self.chunks.insert(chunk, bits);
        Ok(marked)
    }

    pub fn marked(&self) -> impl Iterator<Item = u64> {
        self.chunks.iter().flat_map(|(&chunk, bits)| set_bits(chunk, bits))
    }

    /// Sets or clears a block's bit. Returns whether the bit changed.
    pub fn mark(&mut self, block: u64, used: bool) -> bool {
        let bits = self.chunks.entry(block / CHUNK).or_insert([0; _]);
        let (byte, bit) = (&mut bits[(block % CHUNK / 8) as usize], 1 << (block % 8));
        let old = std::mem::replace(byte, if used { *byte | bit } else { *byte & !bit });
        self.changed.insert(block / CHUNK);
        self.blocks = self.blocks + u64::from(used) - u64::from(old & bit != 0);
        old != *byte
    }

    /// Returns an item that has changed since it was last returned.
    pub fn next_change(&mut self) -> Option<(u64, Bits)> {
        self.changed.pop_first().map(|chunk| (chunk, self.chunks[&chunk]))
    }

    /// Drops the items over `run` that mark nothing, and returns their numbers.
    pub fn drop_blank(&mut self, run: Run) -> Vec<u64> {
        let over = run.start / CHUNK..run.end().div_ceil(CHUNK);
        let is_blank =
            |chunk: &u64, bits: &mut Bits| *bits == [0; _] && !self.changed.contains(chunk);
        self.chunks.extract_if(over, is_blank).map(|(chunk, _)| chunk).collect()
    }
}

fn set_bits(chunk: u64, bits: &Bits) -> impl Iterator<Item = u64> {
    (0..CHUNK)
        .filter(|bit| bits[*bit as usize / 8] >> (bit % 8) & 1 == 1)
        .map(move |bit| chunk * CHUNK + bit)
}
