//! The reasons why a ranking may mislead.

use std::collections::HashSet;

use serde_json::Value as Json;

use super::contest::{Contender, Contest};
use crate::results::{Record, Verdict};

/// A warning names at most this many cells.
const MAX_NAMED: usize = 4;
/// Metrics that say nothing new unless the cleaner has run.
const CLEANING_METRICS: [&str; 3] =
    ["fs.write_amplification", "fs.total_write_amplification", CLEANED];
const CLEANED: &str = "fs.cleaned_bytes";
/// The cleaner that is meant never to run.
const NO_CLEANER: &str = "none";

pub fn of(contest: &Contest<'_>) -> Vec<String> {
    let Contest { metric, contenders, unranked, .. } = contest;
    let failed = names(unranked, unranked.len() + contenders.len(), Contender::has_failed);
    let unmeasured = names(unranked, unranked.len() + contenders.len(), |it| !it.has_failed());
    let one_seed = names(contenders, contenders.len(), |it| it.values.len() == 1)
        .filter(|_| contenders.len() > 1);
    let warnings = [
        failed.map(|cells| format!("not ranked, because a run failed: {cells}")),
        unmeasured.map(|cells| format!("not ranked, because no run gave {metric}: {cells}")),
        one_seed.map(|cells| {
            format!(
                "only one seed in {cells}, so a lead cannot be told from noise; use `repeat: 5`"
            )
        }),
        idle_cleaner(contest),
        drift(contest),
    ];
    warnings.into_iter().flatten().collect()
}

/// Names the cells that `is_meant` picks, out of `total`.
fn names<'a>(
    cells: &[Contender<'a>],
    total: usize,
    is_meant: impl Fn(&Contender<'a>) -> bool,
) -> Option<String> {
    let meant: Vec<_> = cells.iter().filter(|it| is_meant(it)).map(|it| it.name.as_str()).collect();
    Some(match meant.len() {
        0 => return None,
        count if count == total => "every cell".to_owned(),
        1..=MAX_NAMED => meant.join(", "),
        count => format!("{} and {} more", meant[..MAX_NAMED].join(", "), count - MAX_NAMED),
    })
}

fn passed<'a>(cell: &Contender<'a>) -> impl Iterator<Item = &'a Record> {
    cell.runs.iter().copied().filter(|run| run.verdict == Verdict::Passed)
}

/// Warns if cleaning is what is measured or varied, and the cleaner moved nothing.
fn idle_cleaner(Contest { metric, contenders, .. }: &Contest<'_>) -> Option<String> {
    let strategies = smrlab_fs::strategies().into_iter().filter(|it| it.key != "allocator");
    let cleaning: HashSet<_> =
        strategies.map(|it| it.name).filter(|&it| it != NO_CLEANER).collect();
    let has_value = |cell: &Contender<'_>, is_it: &dyn Fn(&str) -> bool| {
        cell.params.values().any(|value| has_text(value, is_it))
    };
    let is_about_cleaning = CLEANING_METRICS.iter().any(|name| metric.ends_with(name))
        || contenders.iter().any(|cell| has_value(cell, &|text| cleaning.contains(text)));
    let step = metric.split_once('.').map_or("", |(step, _)| step);
    let of_step = format!("{step}.{CLEANED}");
    let cleaned = |run: &Record| run.metrics.get(&of_step).or(run.metrics.get(CLEANED));
    let is_idle = |cell: &Contender<'_>| {
        !has_value(cell, &|text| text == NO_CLEANER)
            && passed(cell).all(|run| cleaned(run) == Some(0.0))
    };
    let cells = names(contenders, contenders.len(), is_idle).filter(|_| is_about_cleaning)?;
    Some(format!(
        "the cleaner never ran in {cells}, so this says nothing about cleaning; \
         fill the drive further, or write for longer"
    ))
}

fn has_text(value: &Json, is_it: &dyn Fn(&str) -> bool) -> bool {
    match value {
        Json::String(text) => is_it(text),
        Json::Array(items) => items.iter().any(|it| has_text(it, is_it)),
        Json::Object(fields) => fields.values().any(|it| has_text(it, is_it)),
        _ => false,
    }
}

/// Warns if most runs of a cell drift, and the same way.
fn drift(Contest { metric, contenders, .. }: &Contest<'_>) -> Option<String> {
    let typical = |cell: &Contender<'_>| {
        let drifts = passed(cell).filter_map(|run| run.drift_percent.get(*metric).copied());
        let (up, down): (Vec<f64>, _) = drifts.partition(|&percent| percent > 0.0);
        let most = [up, down].into_iter().find(|same| 2 * same.len() > passed(cell).count())?;
        Some(most.iter().sum::<f64>() / most.len() as f64)
    };
    let largest =
        contenders.iter().filter_map(typical).max_by(|a, b| a.abs().total_cmp(&b.abs()))?;
    let cells = names(contenders, contenders.len(), |cell| typical(cell).is_some())?;
    Some(format!(
        "{metric} is still drifting in {cells}, by up to {largest:+.0}% from the first half of its \
         step to the second; age for longer before the step"
    ))
}
