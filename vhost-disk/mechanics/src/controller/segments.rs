//! The runs of blocks that a read can find in the cache.

use smrlab_units::{Extent, Lba, Sectors};

use crate::BLOCK;
use crate::model::{Cache, WrittenData};

/// Each segment is a ring: as blocks join its end, the oldest leave its start.
#[derive(Debug)]
pub(super) struct Segments {
    segments: Vec<Segment>,
    size: Sectors,
    written_data: WrittenData,
    uses: u64,
}

#[derive(Debug, Clone, Copy, Default)]
struct Segment {
    blocks: Extent,
    /// Zero while it is empty.
    last_use: u64,
}

/// The segment that `WrittenData::Separate` sets aside.
const WRITE_SEGMENT: usize = 0;

impl Segments {
    pub fn new(cache: &Cache) -> Self {
        Self {
            segments: vec![Segment::default(); cache.segments as usize],
            size: BLOCK.sectors_within(cache.segment_size),
            written_data: cache.written_data,
            uses: 0,
        }
    }

    pub fn clear(&mut self) {
        self.segments.fill(Segment::default());
    }

    pub fn blocks(&self, index: usize) -> Extent {
        self.segments[index].blocks
    }

    /// The segment that has most to offer from `block` on, even if it only leads up to it.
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

    pub fn takes_reads(&self, index: usize) -> bool {
        index >= self.first_for_reads()
    }

    /// Puts `blocks` into the segment that was used longest ago, if the cache has one.
    pub fn insert(&mut self, blocks: Extent) -> Option<usize> {
        let shared = self.first_for_reads()..self.segments.len();
        let index = shared.min_by_key(|&index| self.segments[index].last_use)?;
        self.fill(index, blocks);
        Some(index)
    }

    /// Drops what the host's write has made stale, and keeps the new data if the model does.
    pub fn record_write(&mut self, written: Extent) {
        for segment in &mut self.segments {
            if segment.blocks.intersection(written).is_some() {
                *segment = Segment::default();
            }
        }
        let continued = self.holding_or_ending_at(written.start);
        match (self.written_data, continued) {
            (WrittenData::Kept, Some(index))
            | (WrittenData::Separate, Some(index @ WRITE_SEGMENT)) => {
                self.extend(index, written.end());
                self.touch(index);
            }
            (WrittenData::Separate, _) if self.segments.len() > 1 => {
                self.fill(WRITE_SEGMENT, written)
            }
            (WrittenData::Kept | WrittenData::Separate, _) => drop(self.insert(written)),
            (WrittenData::Dropped, _) => {}
        }
    }

    fn fill(&mut self, index: usize, blocks: Extent) {
        self.segments[index].blocks = blocks;
        self.extend(index, blocks.end());
        self.touch(index);
    }

    fn first_for_reads(&self) -> usize {
        usize::from(self.written_data == WrittenData::Separate && self.segments.len() > 1)
    }
}
