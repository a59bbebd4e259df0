//! How one metric of one cell has changed.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::direction::Good;
use crate::statistics::{Difference, Sample};

/// A relative change below this is floating-point noise from adding the same numbers in another
/// order.
const ROUNDING: f64 = 1e-9;
/// With fewer seeds than this, identical values may be chance. If a metric has two equally likely
/// values, three seeds all give one and three others all give the other once in 32 times; with four
/// seeds it is once in 128.
const MIN_TIED_SEEDS: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Finding {
    Better,
    Worse,
    /// A clear change in a metric that has no good direction.
    Higher,
    Lower,
    #[serde(rename = "no clear change")]
    Unclear,
}

impl fmt::Display for Finding {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(formatter)
    }
}

/// The values to be compared.
pub struct Samples {
    old: Vec<f64>,
    new: Vec<f64>,
    is_paired: bool,
}

impl Samples {
    /// Pairs the seeds that both have, unless that would leave out most of either side.
    pub fn new(old: &BTreeMap<u64, f64>, new: &BTreeMap<u64, f64>) -> Option<Self> {
        let common = old.iter().filter_map(|(seed, old)| Some((*old, *new.get(seed)?)));
        let (old_paired, new_paired): (Vec<_>, Vec<_>) = common.unzip();
        let fewer = Some(old.len().min(new.len())).filter(|&fewer| fewer > 0)?;
        Some(if old_paired.len() * 2 > fewer {
            Self { old: old_paired, new: new_paired, is_paired: true }
        } else {
            let [old, new] = [old, new].map(|side| side.values().copied().collect());
            Self { old, new, is_paired: false }
        })
    }

    /// Whether each side has too few seeds, all with one value. A median or a count moves in jumps,
    /// so that does not show that the variance is zero.
    pub fn are_tied(&self) -> bool {
        let is_tied = |side: &[f64]| side.iter().all(|value| *value == side[0]);
        let are_few = self.old.len().min(self.new.len()) < MIN_TIED_SEEDS;
        are_few && is_tied(&self.old) && is_tied(&self.new)
    }

    /// A key for counting independent comparisons, each of which could be a false alarm. Metrics
    /// with the same values have the same key. It is `None` if the values show no difference at
    /// all.
    pub fn identity(&self) -> Option<Vec<u64>> {
        let all = || self.old.iter().chain(&self.new).map(|value| value.to_bits());
        let is_constant = all().min() == all().max();
        let is_same = is_constant || (self.is_paired && self.old == self.new);
        (!is_same).then(|| all().collect())
    }
}

#[derive(Debug, Serialize)]
pub struct Change {
    pub metric: String,
    pub good: Option<Good>,
    /// `old` and `new` are the means of the two sides.
    pub old: f64,
    pub new: f64,
    pub seeds: [usize; 2],
    pub paired: bool,
    /// Whether `change` and `interval` are percentages of `old`, which they are unless it is 0.
    pub relative: bool,
    pub change: f64,
    pub interval: Option<[f64; 2]>,
    pub finding: Finding,
    pub regression: bool,
    /// Whether the scenario's `compare`, or the user, names the metric.
    #[serde(skip)]
    pub is_named: bool,
}

impl Change {
    /// `risk` is this one interval's chance of missing the truth. `threshold` is a percentage.
    pub fn new(
        metric: &str,
        good: Option<Good>,
        samples: &Samples,
        is_named: bool,
        risk: f64,
        threshold: f64,
    ) -> Self {
        let [old, new] = [&samples.old, &samples.new].map(|values| Sample::of(values).mean);
        // Times and rates vary by factors, so their logarithms are nearer to normal.
        let by_ratio = samples.old.iter().chain(&samples.new).all(|&value| value > 0.0);
        let [before, after] = [&samples.old, &samples.new].map(|values| {
            values.iter().map(|&it| if by_ratio { it.ln() } else { it }).collect::<Vec<_>>()
        });
        let test = if samples.is_paired { Difference::paired } else { Difference::unpaired };
        let difference = test(&before, &after);
        let relative = old != 0.0;
        let size = |difference: f64| match (by_ratio, relative) {
            (true, _) => (100.0 * difference.exp_m1()).min(f64::MAX),
            (false, true) => 100.0 * difference / old.abs(),
            (false, false) => difference,
        };
        let (change, interval) = (size(difference.mean), difference.interval(risk));
        let interval = interval
            .filter(|_| samples.is_paired || !samples.are_tied())
            .map(|ends| ends.map(size));
        let least = if relative { 100.0 * ROUNDING } else { 0.0 };
        let is_clear = interval.is_some_and(|[low, high]| low > least || high < -least);
        let finding = match (good, change > 0.0) {
            _ if !is_clear => Finding::Unclear,
            (Some(Good::Higher), true) | (Some(Good::Lower), false) => Finding::Better,
            (Some(_), _) => Finding::Worse,
            (None, true) => Finding::Higher,
            (None, false) => Finding::Lower,
        };
        Self {
            metric: metric.to_owned(),
            good,
            old,
            new,
            seeds: [samples.old.len(), samples.new.len()],
            paired: samples.is_paired,
            relative,
            change,
            interval,
            finding,
            regression: finding == Finding::Worse && (!relative || change.abs() > threshold),
            is_named,
        }
    }
}
