//! Tells real changes between two sets of results from the noise of their seeds.

mod cells;
mod change;
mod direction;
mod ranking;
mod table;

use std::collections::{BTreeSet, HashSet};

use indexmap::{IndexMap, IndexSet};
use serde::Serialize;
use serde_json::Value as Json;
use smrlab_text::{did_you_mean, visible};

use self::cells::Cell;
use self::change::{Change, Samples};
use self::direction::Good;
pub use self::direction::{good_direction, user_part};
pub use self::ranking::{RankOptions, Ranking, Rankings};
use crate::results::{FORMAT, Record, Verdict};
use crate::{Results, Status};

/// What a [`Comparison`] looks at, and what it counts as a regression.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CompareOptions {
    /// The percentage by which a metric may get worse without being a regression. The default is 5.
    pub threshold_percent: f64,
    /// The chance that all intervals hold the true change, from 50 to below 100. The default is 95.
    pub confidence_percent: f64,
    /// The metrics to compare. If it is empty, all are compared.
    pub metrics: Vec<String>,
}

impl Default for CompareOptions {
    fn default() -> Self {
        Self { threshold_percent: 5.0, confidence_percent: 95.0, metrics: Vec::new() }
    }
}

/// Why results cannot be compared or ranked. The caller's input is always at fault.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CompareError {
    /// The threshold or the confidence is out of range.
    #[error("the threshold must be at least 0%, and the confidence from 50% to below 100%")]
    BadOptions,
    /// No cell is in both sets.
    #[error("the results have no cell of the same scenario and parameters")]
    NoCommonCell,
    /// A metric in the options is in neither set.
    #[error("no run has the metric `{}`{}", visible(name), visible(hint))]
    #[non_exhaustive]
    UnknownMetric {
        /// The name that was asked for.
        name: String,
        /// The end of the message, which suggests a similar name if there is one.
        hint: String,
    },
    /// A key to rank by is in no scenario's matrix.
    #[error("no scenario has the matrix key `{}`{}", visible(name), visible(hint))]
    #[non_exhaustive]
    UnknownKey {
        /// The key that was asked for.
        name: String,
        /// The end of the message, which suggests a similar key if there is one.
        hint: String,
    },
    /// No scenario has both two cells that could compete and a metric to rank them by.
    #[error("a ranking needs two cells, and a metric in the scenario's `compare` or in --metric")]
    NothingToRank,
}

fn check_metrics<'a>(
    runs: impl Iterator<Item = &'a Record>,
    metrics: &[String],
) -> Result<(), CompareError> {
    let known: BTreeSet<_> = runs.flat_map(|run| run.metrics.names()).collect();
    match metrics.iter().find(|name| !known.contains(name.as_str())) {
        Some(name) => {
            Err(CompareError::UnknownMetric { name: name.clone(), hint: did_you_mean(name, known) })
        }
        None => Ok(()),
    }
}

/// How the metrics of each cell have changed between two sets of results. It serializes as the
/// output of `smrlab compare --json`.
#[derive(Serialize)]
pub struct Comparison<'a> {
    format: u32,
    threshold_percent: f64,
    confidence_percent: f64,
    /// The number of independent comparisons, over all cells, among which the risk is divided.
    comparisons: usize,
    regressions: usize,
    cells: Vec<Compared<'a>>,
    only_old: Vec<Name<'a>>,
    only_new: Vec<Name<'a>>,
    /// How the timing model, the accelerator and QEMU differ between the two.
    changed_conditions: Vec<String>,
}

#[derive(Serialize)]
struct Name<'a> {
    scenario: &'a str,
    params: &'a IndexMap<String, Json>,
    #[serde(skip)]
    cell: String,
}

#[derive(Serialize)]
struct Compared<'a> {
    #[serde(flatten)]
    name: Name<'a>,
    /// The number of failed runs in the old results and in the new.
    failed: [usize; 2],
    /// Whether the cell fails now and did not before.
    regression: bool,
    /// Whether the cell passed before, and now has no run that passed or failed.
    lost: bool,
    /// Named metrics that only the old runs have.
    vanished: Vec<&'a str>,
    metrics: Vec<Change>,
}

struct Candidate<'a> {
    metric: &'a str,
    good: Option<Good>,
    is_named: bool,
    samples: Samples,
}

impl<'a> Comparison<'a> {
    /// Compares `new` with the baseline `old`. Only runs that passed contribute metrics.
    pub fn new(
        old: &'a Results,
        new: &'a Results,
        options: &'a CompareOptions,
    ) -> Result<Self, CompareError> {
        if !(options.threshold_percent >= 0.0
            && (50.0..100.0).contains(&options.confidence_percent))
        {
            return Err(CompareError::BadOptions);
        }
        let (old, new) = (old.records(), new.records());
        let comparison = Self::of_records(old, new, options);
        if comparison.cells.is_empty() {
            return Err(CompareError::NoCommonCell);
        }
        check_metrics(old.iter().chain(new), &options.metrics).map(|()| comparison)
    }

    fn of_records(old: &'a [Record], new: &'a [Record], options: &'a CompareOptions) -> Self {
        // This is the chance that any interval at all misses the true change.
        let risk = (100.0 - options.confidence_percent) / 100.0;
        let matched = cells::match_up(old, new);
        let candidates: Vec<_> =
            matched.pairs.iter().map(|(old, new)| candidates(old, new, options)).collect();
        // This is the Bonferroni correction. The few named metrics get half of the risk, so that
        // the many others do not widen their intervals.
        let counts = [false, true]
            .map(|named| candidates.iter().map(|cell| count_distinct(cell, named)).sum::<usize>());
        let families = counts.iter().filter(|&&count| count > 0).count().max(1);
        let risks = counts.map(|count| risk / (families * count.max(1)) as f64);
        let judge = |Candidate { metric, good, is_named, samples }: &Candidate<'_>| {
            Change::new(
                metric,
                *good,
                samples,
                *is_named,
                risks[usize::from(*is_named)],
                options.threshold_percent,
            )
        };
        let pairs = matched.pairs.iter().zip(&candidates);
        let cells: Vec<_> = pairs
            .map(|((old, new), it)| {
                Compared::new(old, new, it.iter().map(judge).collect(), options)
            })
            .collect();
        Self {
            format: FORMAT,
            threshold_percent: options.threshold_percent,
            confidence_percent: 100.0 - 100.0 * risk,
            comparisons: counts.iter().sum(),
            regressions: cells.iter().map(Compared::regressions).sum(),
            cells,
            only_old: matched.only_old.iter().map(Name::of).collect(),
            only_new: matched.only_new.iter().map(Name::of).collect(),
            changed_conditions: crate::conditions::differences(old, new),
        }
    }

    /// How many metrics are clearly worse by more than the threshold, plus how many cells have
    /// started to fail.
    pub fn regressions(&self) -> usize {
        self.regressions
    }

    /// `Failed` if there is a regression, and otherwise `BadInput` if a cell that used to pass has
    /// no finished run to compare.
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
    fn new(
        old: &Cell<'a>,
        new: &Cell<'a>,
        metrics: Vec<Change>,
        options: &'a CompareOptions,
    ) -> Self {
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
            vanished: named_metrics(new, options).into_iter().filter(has_vanished).collect(),
            metrics,
        }
    }

    fn regressions(&self) -> usize {
        usize::from(self.regression) + self.metrics.iter().filter(|it| it.regression).count()
    }
}

fn named_metrics<'a>(cell: &Cell<'a>, options: &'a CompareOptions) -> IndexSet<&'a str> {
    let named = if options.metrics.is_empty() { &cell.first().compare } else { &options.metrics };
    named.iter().map(String::as_str).collect()
}

/// The metrics of a cell that can be compared, with the named ones first.
fn candidates<'a>(
    old: &Cell<'a>,
    new: &Cell<'a>,
    options: &'a CompareOptions,
) -> Vec<Candidate<'a>> {
    let mut metrics = named_metrics(new, options);
    let named = metrics.len();
    if options.metrics.is_empty() {
        metrics.extend(new.runs.iter().flat_map(|run| run.metrics.names()));
    }
    let candidate = |(index, metric)| {
        let samples = Samples::new(&old.values(metric), &new.values(metric))?;
        Some(Candidate {
            metric,
            good: good_direction(metric, &new.runs),
            is_named: index < named,
            samples,
        })
    };
    metrics.into_iter().enumerate().filter_map(candidate).collect()
}

fn count_distinct(candidates: &[Candidate<'_>], named: bool) -> usize {
    let family = candidates.iter().filter(|it| it.is_named == named);
    family.filter_map(|it| it.samples.identity()).collect::<HashSet<_>>().len()
}
