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
    changed: SegmentSet,
}

/// A set of segments. Those whose indices are a multiple of 64 apart are in it together.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct SegmentSet(u64);

impl SegmentSet {
    const ALL: Self = Self(u64::MAX);

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    fn insert(&mut self, index: usize) {
        self.0 |= 1 << (index % 64);
    }
}

pub(super) fn holds_or_ends_at(blocks: Extent, block: Lba) -> bool {
    block.0.wrapping_sub(blocks.start.0) <= blocks.length.0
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
            changed: SegmentSet::default(),
        }
    }

    pub fn clear(&mut self) {
        self.segments.fill(Segment::default());
        self.changed = SegmentSet::ALL;
    }

    /// The segments that may have changed since the last call.
    pub fn take_changed(&mut self) -> SegmentSet {
        std::mem::take(&mut self.changed)
    }

    /// The blocks of each segment in `set`.
    pub fn among(&self, SegmentSet(mut bits): SegmentSet) -> impl Iterator<Item = Extent> {
        let mut index = self.segments.len();
        std::iter::from_fn(move || {
            while index >= self.segments.len() {
                index = (bits != 0).then_some(bits.trailing_zeros() as usize)?;
                bits &= bits - 1;
            }
            let blocks = self.segments[index].blocks;
            index += 64;
            Some(blocks)
        })
    }

    pub fn blocks(&self, index: usize) -> Extent {
        self.segments[index].blocks
    }

    /// Of the segments that contain `block` or end just before it, the one that reaches furthest.
    pub fn holding_or_ending_at(&self, block: Lba) -> Option<usize> {
        let mut best = None;
        for (index, Segment { blocks, last_use }) in self.segments.iter().enumerate() {
            if holds_or_ends_at(*blocks, block) && *last_use != 0 {
                best = best.max(Some((blocks.end(), index)));
            }
        }
        best.map(|(_, index)| index)
    }

    pub fn touch(&mut self, index: usize) {
        self.changed.insert(index);
        self.uses += 1;
        self.segments[index].last_use = self.uses;
    }

    pub fn extend(&mut self, index: usize, end: Lba) {
        self.changed.insert(index);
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
        for (index, segment) in self.segments.iter_mut().enumerate() {
            if segment.blocks.intersection(written).is_some() {
                *segment = Segment::default();
                self.changed.insert(index);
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
