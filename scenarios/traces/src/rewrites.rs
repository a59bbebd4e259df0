//! How often blocks are written again, as in Amer et al., "Design Issues for a Shingled Write Disk
//! System" (MSST 2010). A block's first write does not count as an update.

use std::collections::BTreeMap;

use rangemap::RangeMap;
use serde::Serialize;
use smrlab_units::{Bytes, Time};

use crate::TraceRequest;

/// The percentage of the written blocks that were updated at most `at_most_updates` times.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct UpdateShare {
    pub at_most_updates: u64,
    pub percent: f64,
}

/// The updates of blocks within one observation period.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Rewrites {
    /// `None` for the whole trace. Otherwise the trace is cut into periods of this length, and a
    /// block counts once in each period that writes it.
    pub period_seconds: Option<f64>,
    pub block_bytes: u64,
    pub blocks_written: u64,
    pub blocks_updated: u64,
    pub most_updates: u64,
    /// The cumulative shares for 0, 1, 2, 4, 8 and more updates, up to the first that covers every
    /// block.
    pub shares: Vec<UpdateShare>,
}

pub(crate) struct RewriteCounter {
    block: Bytes,
    period: Option<Time>,
    current_period: u64,
    /// The writes of each block in the current period, by device.
    writes: BTreeMap<usize, RangeMap<u64, u64>>,
    /// How many blocks had each number of updates, over the periods that have ended.
    blocks_by_updates: BTreeMap<u64, u64>,
}

impl RewriteCounter {
    pub fn new(block: Bytes, period: Option<Time>) -> Self {
        let (writes, blocks_by_updates) = Default::default();
        Self { block: block.max(Bytes(1)), period, current_period: 0, writes, blocks_by_updates }
    }

    /// Counts a write. `elapsed` is the time since the start of the trace, and must never decrease.
    pub fn count_write(&mut self, request: &TraceRequest, elapsed: Time) {
        let period = self.period.and_then(|period| elapsed.0.checked_div(period.0)).unwrap_or(0);
        if std::mem::replace(&mut self.current_period, period) != period {
            self.end_period();
        }
        if request.length == Bytes(0) {
            return;
        }
        let blocks = request.offset.0 / self.block.0..request.end().0.div_ceil(self.block.0);
        let writes = self.writes.entry(request.device).or_default();
        let earlier: Vec<_> = writes
            .overlapping(&blocks)
            .map(|(part, &count)| (part.start.max(blocks.start)..part.end.min(blocks.end), count))
            .collect();
        writes.insert(blocks, 1);
        writes.extend(earlier.into_iter().map(|(part, count)| (part, count + 1)));
    }

    fn end_period(&mut self) {
        for (blocks, writes) in std::mem::take(&mut self.writes).into_values().flatten() {
            let sum = self.blocks_by_updates.entry(writes - 1).or_default();
            *sum = sum.saturating_add(blocks.end - blocks.start);
        }
    }

    /// `None` if nothing was written, or if one period held the whole trace.
    pub fn finish(mut self) -> Option<Rewrites> {
        if self.period.is_some() && self.current_period == 0 {
            return None;
        }
        self.end_period();
        let up_to = |updates: u64| {
            let counts = self.blocks_by_updates.range(..=updates).map(|(_, &blocks)| blocks);
            counts.fold(0, u64::saturating_add)
        };
        let most_updates = *self.blocks_by_updates.keys().next_back()?;
        let blocks_written = up_to(most_updates);
        let limits = std::iter::successors(Some(0), |&limit: &u64| {
            (limit < most_updates).then(|| limit.saturating_mul(2).max(1))
        });
        let share = |at_most_updates| {
            let percent = 100.0 * up_to(at_most_updates) as f64 / blocks_written as f64;
            UpdateShare { at_most_updates, percent }
        };
        Some(Rewrites {
            period_seconds: self.period.map(Time::as_seconds_f64),
            block_bytes: self.block.0,
            blocks_written,
            blocks_updated: blocks_written - up_to(0),
            most_updates,
            shares: limits.map(share).collect(),
        })
    }
}
