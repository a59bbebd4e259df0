//! Finds the figures of a workload that had not settled by its end.

use smrlab_steps::Totals;

use crate::statistics::Sample;

/// The workload is cut into this many stretches for each half.
const STRETCHES: usize = 6;
const MIN_OPERATIONS: u64 = 120;
const MIN_PERCENT: f64 = 5.0;
/// A steady workload's halves differ by this many standard errors in about one run of twenty.
const MIN_STANDARD_ERRORS: f64 = 2.4;

/// For each metric that can drift and that `samples` give, its change in percent from their first
/// half to their second. It is `None` if the metric is steady.
pub fn of(samples: &[Totals]) -> Vec<(&'static str, Option<f64>)> {
    // Caches fill in the first tenth, and the last stretch has the closing sync.
    let Some((_, even)) = samples.split_last() else { return Vec::new() };
    let settled = &even[even.len() / 10..];
    let length = settled.len().saturating_sub(1) / (2 * STRETCHES);
    if length == 0 || even.last().is_none_or(|last| last.operations < MIN_OPERATIONS) {
        return Vec::new();
    }
    let edges: Vec<_> =
        settled.iter().rev().step_by(length).take(2 * STRETCHES + 1).rev().collect();
    let stretches: Vec<_> = edges.windows(2).map(|it| it[1].metrics_since(it[0])).collect();
    let whole = edges[2 * STRETCHES].metrics_since(edges[0]);
    let ends_in = |name: &str, endings: &[&str]| endings.iter().any(|it| name.ends_with(it));
    let drift = |name: &'static str| {
        // A rate is turned into a cost, which is 0 and not infinite while the drive is idle.
        let is_rate = name.ends_with("_per_second");
        let cost = |metrics: &Vec<(&str, f64)>| {
            let value = metrics.iter().find(|(it, _)| *it == name).map(|&(_, value)| value);
            if is_rate { Some(value.map_or(0.0, f64::recip)) } else { value }
        };
        let costs: Vec<_> = stretches.iter().map(cost).collect::<Option<_>>()?;
        let (first, second) = costs.split_at(STRETCHES);
        let [before, after] = [first, second].map(|half| Sample::of(half).mean);
        let percent = 100.0 * (if is_rate { before / after } else { after / before } - 1.0);
        let is_clear = (after - before).abs() > MIN_STANDARD_ERRORS * standard_error(&costs);
        (is_clear && percent.is_finite() && percent.abs() > MIN_PERCENT).then_some(percent)
    };
    let names = whole.iter().map(|&(name, _)| name);
    let intensive =
        names.filter(|it| ends_in(it, &["_per_second", "_ms", "_amplification", "_percent"]));
    intensive.map(|name| (name, drift(name))).collect()
}

/// The standard error of the difference between the two halves. It takes the noise from the steps
/// between neighbours, since the spread around a mean would count the drift itself as noise.
fn standard_error(costs: &[f64]) -> f64 {
    let squares: f64 = costs.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum();
    let variance = squares / (2.0 * (costs.len() - 1) as f64);
    (2.0 * variance / STRETCHES as f64).sqrt()
}
