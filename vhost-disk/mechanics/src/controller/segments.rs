//! The read cache, which is divided into segments of consecutive blocks.

use smrlab_units::{Extent, Lba, Sectors};

use crate::BLOCK;
use crate::model::CacheSpec;

/// Each segment is a ring buffer: blocks added at its end evict the oldest from its start.
#[derive(Debug)]
pub(super) struct Segments {
    segments: Vec<Segment>,
    size: Sectors,
    keep_written: bool,
    uses: u64,
}

#[derive(Debug, Clone, Copy, Default)]
struct Segment {
    blocks: Extent,
    /// The value of `uses` when the segment was last used, or zero if it is empty.
    last_use: u64,
}

impl Segments {
    pub fn new(cache: &CacheSpec) -> Self {
        Self {
            segments: vec![Segment::default(); cache.segments as usize],
            size: BLOCK.sectors_within(cache.segment_size),
            keep_written: cache.keep_written,
            uses: 0,
        }
    }

    pub fn clear(&mut self) {
        self.segments.fill(Segment::default());
    }

    pub fn blocks(&self, index: usize) -> Extent {
        self.segments[index].blocks
    }

    /// Of the segments that contain `block` or end just before it, the one that reaches furthest.
    pub fn holding_or_ending_at(&self, block: Lba) -> Option<usize> {
        let mut best = None;
        for (index, Segment { blocks, last_use }) in self.segments.iter().enumerate() {
            if block.0.wrapping_sub(blocks.start.0) <= blocks.length.0 && *last_use != 0 {
                best = best.max(Some((blocks.end(), index)));
            }
        }
        best.map(|(_, index)| index)
    }

    pub fn touch(&mut self, index: usize) {
        self.uses += 1;
        self.segments[index].last_use = self.uses;
    }

    pub fn extend(&mut self, index: usize, end: Lba) {
        let blocks = &mut self.segments[index].blocks;
        *blocks = Extent::between(blocks.start.max(end - self.size), end);
    }

    /// Puts `blocks` into the least recently used segment. Returns `None` if the cache has no
    /// segments.
    fn insert(&mut self, blocks: Extent) -> Option<usize> {
        let index = (0..self.segments.len()).min_by_key(|&index| self.segments[index].last_use)?;
        self.segments[index].blocks = blocks;
        self.extend(index, blocks.end());
        self.touch(index);
        Some(index)
    }

    /// Invalidates the segments that a write overlaps, and caches the new data if `keep_written` is
    /// set.
    pub fn record_write(&mut self, written: Extent) {
        for segment in &mut self.segments {
            if segment.blocks.intersection(written).is_some() {
                *segment = Segment::default();
            }
        }
        if self.keep_written {
            self.append(self.holding_or_ending_at(written.start), written);
        }
    }

    /// Adds `blocks` to the segment that they continue, or else to a fresh one.
    pub fn append(&mut self, continued: Option<usize>, blocks: Extent) -> Option<usize> {
        let Some(index) = continued else { return self.insert(blocks) };
        self.extend(index, blocks.end());
        self.touch(index);
        continued
    }
}
