//! What an array has done.

use serde::{Deserialize, Serialize};

/// Counts of what an array did. Reads and writes count once for each stripe that they touch.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Statistics {
    /// Writes that changed the parity by the difference between old and new data.
    pub small_writes: u64,
    /// Writes that needed to read nothing.
    pub full_stripe_writes: u64,
    /// Writes that read the rest of the stripe, and recomputed the parity.
    pub reconstruct_writes: u64,
    /// Reads whose data had to be decoded.
    pub degraded_reads: u64,
    /// Unreadable sectors that were written again.
    pub repaired_sectors: u64,
    /// Parity sectors that a resync found not to match their data.
    pub mismatched_sectors: u64,
    pub failed_drives: u64,
}

type Count = fn(&mut Statistics) -> &mut u64;

const METRICS: [(&str, Count); 7] = [
    ("array.small_writes", |all| &mut all.small_writes),
    ("array.full_stripe_writes", |all| &mut all.full_stripe_writes),
    ("array.reconstruct_writes", |all| &mut all.reconstruct_writes),
    ("array.degraded_reads", |all| &mut all.degraded_reads),
    ("array.repaired_sectors", |all| &mut all.repaired_sectors),
    ("array.mismatched_sectors", |all| &mut all.mismatched_sectors),
    ("array.failed_drives", |all| &mut all.failed_drives),
];

impl Statistics {
    pub fn names() -> impl Iterator<Item = &'static str> {
        METRICS.iter().map(|&(name, _)| name)
    }

    pub fn metrics(mut self) -> impl Iterator<Item = (&'static str, f64)> {
        METRICS.iter().map(move |&(name, count)| (name, *count(&mut self) as f64))
    }

    pub fn add(&mut self, mut other: Self) {
        for (_, count) in METRICS {
            *count(self) = count(self).saturating_add(*count(&mut other));
        }
    }
}
