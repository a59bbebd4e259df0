//! Whether a name in `expect` or `compare` can be a metric at all.

use std::borrow::Cow;

use indexmap::IndexMap;
use smrlab_drive::{Counters, DriveLatencies};
use smrlab_text::unknown;
use smrlab_yaml::{Problem, Result};

use crate::crashes::{CRASH_FAILED, CRASH_STATES};
use crate::steps::ListedStep;
use crate::{CASE_METRICS, USER_PREFIX, UserMetric};

/// Every metric that some run can give, except the user's own, without the prefix of a step.
pub fn metric_names() -> impl Iterator<Item = &'static str> {
    let of_drives = Counters::names().chain(DriveLatencies::names());
    of_drives
        .chain(smrlab_steps::Figures::names())
        .chain([CRASH_STATES, CRASH_FAILED])
        .chain(CASE_METRICS)
}

pub(crate) fn check(
    name: &str,
    steps: &[ListedStep],
    declared: &IndexMap<String, UserMetric>,
) -> Result<()> {
    let own = declared.keys().map(|name| format!("{USER_PREFIX}{name}"));
    let names = || metric_names().map(Cow::from).chain(own.clone().map(Cow::from));
    let ids =
        || steps.iter().flat_map(ListedStep::with_inner).filter_map(|step| step.id.as_deref());
    let is_known = |name: &str| names().any(|metric| metric == name);
    let prefixed = name.split_once('.').filter(|(_, metric)| is_known(metric));
    if is_known(name) || prefixed.is_some_and(|(id, _)| ids().any(|other| other == id)) {
        return Ok(());
    }
    let mut valid: Vec<_> = names().map(Cow::into_owned).collect();
    valid.extend(ids().flat_map(|id| names().map(move |metric| format!("{id}.{metric}"))));
    let no_step = prefixed.map(|(id, _)| format!(" (no step has `id: {id}`)")).unwrap_or_default();
    let is_undeclared = prefixed.is_none() && name.split('.').rev().nth(1) == Some("user");
    let advice = if is_undeclared { " (declare your own under `metrics`)" } else { &no_step };
    Err(Problem::new(unknown("metric", name, &valid) + advice))
}
