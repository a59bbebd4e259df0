//! A coarse picture of the whole drive.

use serde::{Deserialize, Serialize};

use super::Filesystem;
use crate::block::{Run, bytes_in};

/// What one slice of the drive holds, in bytes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slice {
    /// Set aside for metadata, used or not.
    pub metadata: u64,
    pub live: u64,
    pub free: u64,
    /// Holds nothing, but cannot be written either: footers, deleted data in a zone, failed zones.
    pub dead: u64,
}

impl Filesystem {
    /// The drive in up to `slices` parts of nearly one size, from its first sector on. It reads
    /// nothing, so the live data of a zone counts as spread evenly over its written part.
    pub fn occupancy(&self, slices: usize) -> Vec<Slice> {
        let blocks = self.store.superblock.layout.blocks;
        let slices = blocks.min(slices as u64);
        let start =
            |slice: u64| (u128::from(slice) * u128::from(blocks) / u128::from(slices)) as u64;
        let parts: Vec<_> =
            (0..slices).map(|slice| Run::between(start(slice), start(slice + 1))).collect();
        let [mut data_area, mut annexed, mut live, mut free] =
            [(); 4].map(|()| Tally { parts: &parts, blocks: vec![0; parts.len()] });
        for stretch in self.space.survey() {
            data_area.spread(stretch.run, stretch.run.blocks);
            live.spread(stretch.run, stretch.live);
            free.spread(Run::new(stretch.run.start, stretch.free), stretch.free);
        }
        for &annex in &self.annexes {
            annexed.spread(annex, annex.blocks);
        }
        let slice = |(index, part): (usize, &Run)| {
            // To the data area, an annex is live.
            let [data, live] = [&data_area, &live]
                .map(|tally| tally.blocks[index].saturating_sub(annexed.blocks[index]));
            let free = free.blocks[index];
            let [metadata, live, free, dead] =
                [part.blocks - data, live, free, data.saturating_sub(live + free)]
                    .map(|blocks| bytes_in(blocks).0);
            Slice { metadata, live, free, dead }
        };
        parts.iter().enumerate().map(slice).collect()
    }
}

/// A count of blocks for each of `parts`.
struct Tally<'a> {
    parts: &'a [Run],
    blocks: Vec<u64>,
}

impl Tally<'_> {
    fn spread(&mut self, run: Run, blocks: u64) {
        let before = |block: u64| {
            let share = u128::from(block - run.start) * u128::from(blocks);
            (share / u128::from(run.blocks.max(1))) as u64
        };
        let first = self.parts.partition_point(|part| part.end() <= run.start);
        let parts = self.parts[first..].iter().take_while(|part| part.start < run.end());
        for (part, count) in parts.map(|part| part.within(run)).zip(&mut self.blocks[first..]) {
            *count += before(part.end()) - before(part.start);
        }
    }
}
