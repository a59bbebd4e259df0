//! The writes and discards of a block trace, in memory.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, ensure};
use foldhash::HashMap;
use smrlab_traces::{Operation, ReadOptions, Trace};

use super::{BLOCK, Event, MAX_BLOCKS, Workload};

/// Set in the stored form of a discard. No block's index has it.
const DISCARD: u32 = 1 << 31;
const TOO_LARGE: &str = "there is not enough memory for the trace's writes";

#[derive(Default)]
pub struct Traced {
    addresses: Vec<u64>,
    events: Vec<u32>,
    writes: u64,
}

/// The index of each block that has been written, by device and address.
type Indexes = HashMap<(usize, u64), u32>;

impl Traced {
    /// Also returns what was assumed or left out, as sentences.
    pub fn read(path: &Path, options: &ReadOptions) -> anyhow::Result<(Self, Vec<String>)> {
        let (mut traced, mut indexes) = (Self::default(), Indexes::default());
        let mut trace = Trace::open(path, options)?;
        for request in &mut trace {
            let request = request?;
            let (start, end) = (request.offset.0, request.end().0);
            match request.operation {
                // A write of part of a block is a write of the block, but a discard must cover it.
                Operation::Write if start < end => traced
                    .write(&mut indexes, request.device, start / BLOCK.0..end.div_ceil(BLOCK.0))
                    .with_context(|| path.display().to_string())?,
                Operation::Discard => {
                    traced.discard(
                        &indexes,
                        request.device,
                        start.div_ceil(BLOCK.0)..end / BLOCK.0,
                    );
                }
                _ => {}
            }
        }
        ensure!(traced.writes > 0, "{} has no writes", path.display());
        let mut notes = trace.notes().to_vec();
        let mut devices = indexes.keys().map(|&(device, _)| device);
        if devices.next().is_some_and(|first| devices.any(|other| other != first)) {
            notes.push("The trace's devices share one store; --device picks one.".into());
        }
        Ok((traced, notes))
    }

    fn write(
        &mut self,
        indexes: &mut Indexes,
        device: usize,
        blocks: Range<u64>,
    ) -> anyhow::Result<()> {
        let count = (blocks.end - blocks.start) as usize;
        let is_within_limit = |blocks: usize| blocks <= MAX_BLOCKS as usize;
        ensure!(is_within_limit(count), "it has a write of more than 4 TiB");
        self.events.try_reserve(count).and(indexes.try_reserve(count)).context(TOO_LARGE)?;
        for address in blocks {
            self.events.push(*indexes.entry((device, address)).or_insert_with(|| {
                self.addresses.push(address);
                self.addresses.len() as u32 - 1
            }));
        }
        ensure!(is_within_limit(indexes.len()), "it writes more than 4 TiB of different blocks");
        self.writes += count as u64;
        Ok(())
    }

    fn discard(&mut self, indexes: &Indexes, device: usize, blocks: Range<u64>) {
        let written = |address| indexes.get(&(device, address)).map(|index| index | DISCARD);
        // A discard may cover a whole drive, of which little was written.
        if blocks.end.saturating_sub(blocks.start) > self.addresses.len() as u64 {
            let covered = self.addresses.iter().copied().filter(|it| blocks.contains(it));
            self.events.extend(covered.filter_map(written));
        } else {
            self.events.extend(blocks.filter_map(written));
        }
    }
}

impl Workload for Traced {
    fn addresses(&self) -> impl ExactSizeIterator<Item = u64> {
        self.addresses.iter().copied()
    }

    fn writes(&self) -> u64 {
        self.writes
    }

    fn events(&self) -> impl Iterator<Item = Event> {
        self.events.iter().map(|&event| match event & DISCARD {
            0 => Event::Write(event),
            _ => Event::Discard(event & !DISCARD),
        })
    }
}
