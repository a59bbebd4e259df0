//! Which way a metric should move.

use serde::Serialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Good {
    Higher,
    Lower,
}

/// Metrics are matched by the end of their names, so a step's id as a prefix makes no difference.
const HIGHER: [&str; 2] = ["_per_second", ".usable_percent"];
const LOWER: [&str; 17] = [
    "_ms",
    "_seconds",
    "_amplification",
    ".unusable_percent",
    ".redundancy_percent",
    ".media_accesses",
    ".media_bytes_written",
    ".damaged_reads",
    ".refused",
    ".retries",
    ".zone_resets",
    ".cleaned_bytes",
    ".stalled_writes",
    ".metadata_bytes_written",
    ".mismatched_sectors",
    ".errors",
    ".failed",
];

/// Returns `None` for a metric that measures the amount of work and not how well it went.
pub fn good_direction(metric: &str) -> Option<Good> {
    let ends_in = |endings: &[&str]| endings.iter().any(|ending| metric.ends_with(ending));
    let higher = ends_in(&HIGHER).then_some(Good::Higher);
    higher.or(ends_in(&LOWER).then_some(Good::Lower))
}
