//! Whether a name in `expect` or `compare` can be a metric at all.

use crate::crashes::{CRASH_FAILED, CRASH_STATES};
use crate::problem::{Problem, Result, unknown};
use crate::steps::ListedStep;

/// Every metric that some run can give, without the prefix of a step.
pub fn metric_names() -> impl Iterator<Item = &'static str> {
    let measured = smrlab_drive::Counters::names().chain(smrlab_steps::Figures::names());
    measured.chain([CRASH_STATES, CRASH_FAILED])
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
    let mut message = unknown("metric", name, &valid);
    if let Some((id, _)) = prefixed {
        message += &format!(" No step has `id: {id}`.");
    }
    Err(Problem::new(message))
}
