//! A coarse picture of the whole drive.

use serde::{Deserialize, Serialize};

use crate::block::{Run, bytes_in};
use crate::volume::Volume;

/// What one slice of the drive holds, in bytes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slice {
    /// The space that is set aside for metadata, whether it is used or not.
    pub metadata: u64,
    pub live: u64,
    pub free: u64,
    /// The space that holds nothing but cannot be written: footers, deleted data in a zone, and
    /// failed zones.
    pub dead: u64,
}

/// See [`crate::Filesystem::occupancy`].
pub fn occupancy(volume: &Volume, slices: usize) -> Vec<Slice> {
    let blocks = volume.superblock().layout.blocks;
    let slices = blocks.min(slices as u64);
    let start = |slice: u64| (u128::from(slice) * u128::from(blocks) / u128::from(slices)) as u64;
    let parts: Vec<_> =
        (0..slices).map(|slice| Run::between(start(slice), start(slice + 1))).collect();
    let [mut data_area, mut lent, mut live, mut free] =
        [(); 4].map(|()| Histogram { parts: &parts, last: 0, blocks: vec![0; parts.len()] });
    for usage in volume.space().area().usage_map() {
        data_area.spread(usage.run, usage.run.blocks);
        live.spread(usage.run, usage.live);
        free.spread(Run::new(usage.run.start, usage.free), usage.free);
    }
    volume.space().metadata_extents().for_each(|extent| lent.spread(extent, extent.blocks));
    let slice = |(index, part): (usize, &Run)| {
        // The data area counts a metadata extent as live, so that is taken out again.
        let [data, live] =
            [&data_area, &live].map(|it| it.blocks[index].saturating_sub(lent.blocks[index]));
        let free = free.blocks[index];
        let [metadata, live, free, dead] =
            [part.blocks - data, live, free, data.saturating_sub(live + free)]
                .map(|blocks| bytes_in(blocks).0);
        Slice { metadata, live, free, dead }
    };
    parts.iter().enumerate().map(slice).collect()
}

/// A count of blocks for each of `parts`.
struct Histogram<'a> {
    parts: &'a [Run],
    /// The part in which the last run began. Runs come in order, so the next is likely in it too.
    last: usize,
    blocks: Vec<u64>,
}

impl Histogram<'_> {
    /// Adds `blocks`, spread evenly over `run`.
    fn spread(&mut self, run: Run, blocks: u64) {
        if self.parts.get(self.last).is_some_and(|part| part.covers(run)) {
            self.blocks[self.last] += blocks;
            return;
        }
        let before = |block: u64| {
            let share = u128::from(block - run.start) * u128::from(blocks);
            (share / u128::from(run.blocks.max(1))) as u64
        };
        let first = self.parts.partition_point(|part| part.end() <= run.start);
        self.last = first;
        let parts = self.parts[first..].iter().take_while(|part| part.start < run.end());
        for (part, count) in parts.map(|part| part.within(run)).zip(&mut self.blocks[first..]) {
            *count += before(part.end()) - before(part.start);
        }
    }
}
