//! Whether a name in `expect` or `compare` can be a metric at all.

use smrlab_drive::{Counters, DriveLatencies};
use smrlab_text::unknown;
use smrlab_yaml::{Problem, Result};

use crate::crashes::{CRASH_FAILED, CRASH_STATES};
use crate::steps::ListedStep;

/// Every metric that some run can give, without the prefix of a step.
pub fn metric_names() -> impl Iterator<Item = &'static str> {
    let of_drives = Counters::names().chain(DriveLatencies::names());
    of_drives.chain(smrlab_steps::Figures::names()).chain([CRASH_STATES, CRASH_FAILED])
}

pub(crate) fn check(name: &str, steps: &[ListedStep]) -> Result<()> {
    let ids =
        || steps.iter().flat_map(ListedStep::with_inner).filter_map(|step| step.id.as_deref());
    let is_known = |name: &str| metric_names().any(|metric| metric == name);
    let prefixed = name.split_once('.').filter(|(_, metric)| is_known(metric));
    if is_known(name) || prefixed.is_some_and(|(id, _)| ids().any(|other| other == id)) {
        return Ok(());
    }
    let mut valid: Vec<_> = metric_names().map(str::to_owned).collect();
    valid.extend(ids().flat_map(|id| metric_names().map(move |metric| format!("{id}.{metric}"))));
    let no_step = prefixed.map(|(id, _)| format!(" (no step has `id: {id}`)")).unwrap_or_default();
    Err(Problem::new(unknown("metric", name, &valid) + &no_step))
}
