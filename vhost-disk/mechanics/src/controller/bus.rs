//! The time that data spends between the buffer and the host.

use smrlab_units::{Extent, Sectors, Time};

use crate::BLOCK;
use crate::actuator::Pass;
use crate::model::BusSpec;

#[derive(Debug, Clone, Copy)]
pub(super) struct BusTimes {
    picoseconds_per_block: u64,
    read_watermark: f64,
}

impl BusTimes {
    pub fn new(BusSpec { per_second, read_watermark }: BusSpec) -> Self {
        let picoseconds = BLOCK.bytes().0 * Time::seconds(1000).0;
        let picoseconds_per_block = per_second.map_or(0, |rate| picoseconds / rate.0.max(1));
        Self { picoseconds_per_block, read_watermark }
    }

    pub fn time_for(self, blocks: Sectors) -> Time {
        Time(self.picoseconds_per_block.saturating_mul(blocks.0) / 1000)
    }

    /// The earliest instant at which all of `request` can have been sent in order, given that some
    /// of its blocks reach the buffer only during `pass`.
    pub fn sent_after(self, request: Extent, pass: &Pass) -> Time {
        let Some(wanted) = request.intersection(pass.blocks) else { return Time::ZERO };
        let buffered = |end| pass.time_after(end - pass.blocks.start);
        let from = |block| buffered(block + Sectors(1)) + self.time_for(request.end() - block);
        // Both rates are steady, so the block that holds up the bus is the first or the last.
        let sent = from(wanted.start).max(from(wanted.end() - Sectors(1)));
        let watermark =
            request.start + Sectors((request.length.0 as f64 * self.read_watermark) as u64);
        if watermark <= wanted.start {
            return sent;
        }
        sent.max(buffered(watermark.min(wanted.end())) + self.time_for(request.length))
    }
}
