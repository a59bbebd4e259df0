//! Tells real changes between two sets of results from the noise of their seeds.

mod cells;
mod change;
mod direction;
mod table;

use std::collections::HashSet;

use indexmap::{IndexMap, IndexSet};
use serde::Serialize;
use serde_json::Value as Json;

use self::cells::Cell;
use self::change::{Change, Samples};
pub use self::direction::good_direction;
use crate::exit::Status;
use crate::results::{FORMAT, Record, Verdict};

pub struct Rules<'a> {
    /// The percentage by which a metric may get worse.
    pub threshold: f64,
    /// The chance that any interval at all misses the truth.
    pub risk: f64,
    /// If empty, all that the runs have.
    pub metrics: &'a [String],
}

#[derive(Serialize)]
pub struct Comparison<'a> {
    format: u32,
    threshold_percent: f64,
    confidence_percent: f64,
    /// The metrics, over all cells, that share the risk.
    comparisons: usize,
    regressions: usize,
    pub cells: Vec<Compared<'a>>,
    only_old: Vec<Name<'a>>,
    only_new: Vec<Name<'a>>,
}

#[derive(Serialize)]
struct Name<'a> {
    scenario: &'a str,
    params: &'a IndexMap<String, Json>,
    #[serde(skip)]
    cell: String,
}

#[derive(Serialize)]
pub struct Compared<'a> {
    #[serde(flatten)]
    name: Name<'a>,
    /// Old and new.
    failed: [usize; 2],
    /// It fails now, and did not before.
    regression: bool,
    /// It passed before, and now has no run that passed or failed.
    lost: bool,
    /// Named metrics that only the old runs have.
    vanished: Vec<&'a str>,
    metrics: Vec<Change>,
}

struct Candidate<'a> {
    metric: &'a str,
    is_named: bool,
    samples: Samples,
}

impl<'a> Comparison<'a> {
    pub fn new(old: &'a [Record], new: &'a [Record], rules: &Rules<'a>) -> Self {
        let matched = cells::match_up(old, new);
        let candidates: Vec<_> =
            matched.pairs.iter().map(|(old, new)| candidates(old, new, rules)).collect();
        // Bonferroni's rule. The few named metrics get half of the risk, so that the many others
        // do not drown them.
        let counts = [false, true]
            .map(|named| candidates.iter().map(|cell| count_distinct(cell, named)).sum::<usize>());
        let families = counts.iter().filter(|&&count| count > 0).count().max(1);
        let risks = counts.map(|count| rules.risk / (families * count.max(1)) as f64);
        let judge = |Candidate { metric, is_named, samples }: &Candidate<'_>| {
            Change::new(metric, samples, *is_named, risks[usize::from(*is_named)], rules.threshold)
        };
        let pairs = matched.pairs.iter().zip(&candidates);
        let cells: Vec<_> = pairs
            .map(|((old, new), it)| Compared::new(old, new, it.iter().map(judge).collect(), rules))
            .collect();
        Self {
            format: FORMAT,
            threshold_percent: rules.threshold,
            confidence_percent: 100.0 - 100.0 * rules.risk,
            comparisons: counts.iter().sum(),
            regressions: cells.iter().map(Compared::regressions).sum(),
            cells,
            only_old: matched.only_old.iter().map(Name::of).collect(),
            only_new: matched.only_new.iter().map(Name::of).collect(),
        }
    }

    pub fn status(&self) -> Status {
        if self.regressions > 0 {
            Status::Failed
        } else if self.cells.iter().any(|cell| cell.lost) {
            Status::BadInput
        } else {
            Status::Passed
        }
    }
}

impl<'a> Name<'a> {
    fn of(cell: &Cell<'a>) -> Self {
        let run = cell.first();
        Self { scenario: &run.scenario, params: &run.params, cell: run.cell() }
    }
}

impl<'a> Compared<'a> {
    fn new(old: &Cell<'a>, new: &Cell<'a>, metrics: Vec<Change>, rules: &Rules<'a>) -> Self {
        let [passed, failed] =
            [Verdict::Passed, Verdict::Failed].map(|it| [old.count(it), new.count(it)]);
        let passed_before: HashSet<_> =
            old.runs.iter().filter(|it| it.verdict == Verdict::Passed).map(|it| it.seed).collect();
        let fails_anew = |run: &&Record| {
            run.verdict == Verdict::Failed
                && (passed_before.contains(&run.seed) || (failed[0] == 0 && passed[0] > 0))
        };
        let has_vanished = |metric: &&str| {
            passed[1] > 0 && new.values(metric).is_empty() && !old.values(metric).is_empty()
        };
        Self {
            name: Name::of(new),
            failed,
            regression: new.runs.iter().any(fails_anew),
            lost: passed[0] > 0 && passed[1] + failed[1] == 0,
            vanished: named_metrics(new, rules).into_iter().filter(has_vanished).collect(),
            metrics,
        }
    }

    fn regressions(&self) -> usize {
        usize::from(self.regression) + self.metrics.iter().filter(|it| it.regression).count()
    }
}

fn named_metrics<'a>(cell: &Cell<'a>, rules: &Rules<'a>) -> IndexSet<&'a str> {
    let named = if rules.metrics.is_empty() { &cell.first().compare } else { rules.metrics };
    named.iter().map(String::as_str).collect()
}

/// The named metrics first.
fn candidates<'a>(old: &Cell<'a>, new: &Cell<'a>, rules: &Rules<'a>) -> Vec<Candidate<'a>> {
    let mut metrics = named_metrics(new, rules);
    let named = metrics.len();
    if rules.metrics.is_empty() {
        metrics.extend(new.runs.iter().flat_map(|run| run.metrics.names()));
    }
    let candidate = |(index, metric)| {
        let samples = Samples::new(&old.values(metric), &new.values(metric))?;
        Some(Candidate { metric, is_named: index < named, samples })
    };
    metrics.into_iter().enumerate().filter_map(candidate).collect()
}

fn count_distinct(candidates: &[Candidate<'_>], named: bool) -> usize {
    let family = candidates.iter().filter(|it| it.is_named == named);
    family.filter_map(|it| it.samples.identity()).collect::<HashSet<_>>().len()
}
