//! Which way a metric should move.

pub use smrlab_scenario::Better as Good;
use smrlab_scenario::USER_PREFIX;

use crate::Record;

/// Metrics are matched by the end of their names, so a step's id as a prefix makes no difference.
const HIGHER: [&str; 3] = ["_per_second", ".usable_percent", "cases.passed"];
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

/// Returns `None` for a metric that measures the amount of work and not how well it went. One of the
/// user's own has the direction that the first of `runs` to know it has stored.
pub fn good_direction(metric: &str, runs: &[&Record]) -> Option<Good> {
    if let Some(name) = user_part(metric) {
        return runs.iter().find_map(|run| run.better.get(name).copied());
    }
    let ends_in = |endings: &[&str]| endings.iter().any(|ending| metric.ends_with(ending));
    let higher = ends_in(&HIGHER).then_some(Good::Higher);
    higher.or(ends_in(&LOWER).then_some(Good::Lower))
}

/// The `user.NAME` at the end of a metric, if it is one of the user's own.
pub fn user_part(metric: &str) -> Option<&str> {
    let is_users = |name: &&str| name.strip_prefix(USER_PREFIX).is_some_and(|it| !it.contains('.'));
    [metric].into_iter().chain(metric.split_once('.').map(|(_, rest)| rest)).find(is_users)
}
