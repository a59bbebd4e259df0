//! How one metric of one cell has changed.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::direction::{Good, good_direction};
use crate::statistics::{Difference, Sample};

/// Sums of the same numbers in another order differ by less than this share.
const ROUNDING: f64 = 1e-9;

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
    /// The [`Samples::scatter`] that is usual for this metric in the scenario's cells. A few seeds
    /// of a metric that moves in jumps, such as a median, may agree by chance.
    pub usual_scatter: f64,
}

impl Samples {
    /// Pairs the seeds that both have, unless that would leave out most of either side.
    pub fn new(old: &BTreeMap<u64, f64>, new: &BTreeMap<u64, f64>) -> Option<Self> {
        let common = old.iter().filter_map(|(seed, old)| Some((*old, *new.get(seed)?)));
        let (old_paired, new_paired): (Vec<_>, Vec<_>) = common.unzip();
        let fewer = Some(old.len().min(new.len())).filter(|&fewer| fewer > 0)?;
        Some(if old_paired.len() * 2 > fewer {
            Self { old: old_paired, new: new_paired, is_paired: true, usual_scatter: 0.0 }
        } else {
            let [old, new] = [old, new].map(|side| side.values().copied().collect());
            Self { old, new, is_paired: false, usual_scatter: 0.0 }
        })
    }

    /// Times and rates vary by factors, so their logarithms are nearer to normal.
    fn logarithms(&self) -> Option<[Vec<f64>; 2]> {
        let are_positive = self.old.iter().chain(&self.new).all(|&value| value > 0.0);
        are_positive.then(|| [&self.old, &self.new].map(|it| it.iter().map(|it| it.ln()).collect()))
    }

    /// The variance of the logarithms on each side.
    pub fn scatter(&self) -> impl Iterator<Item = f64> {
        let sides = self.logarithms().into_iter().flatten();
        sides.filter(|side| side.len() > 1).map(|side| Sample::of(&side).variance)
    }

    /// Also says whether it is of the logarithms.
    fn difference(&self) -> (Difference, bool) {
        let logarithms = self.logarithms();
        let (old, new, least_variance) = match &logarithms {
            Some([old, new]) => (old, new, self.usual_scatter),
            None => (&self.old, &self.new, 0.0),
        };
        let difference = if self.is_paired {
            Difference::paired(old, new)
        } else {
            Difference::unpaired(old, new, least_variance)
        };
        (difference, logarithms.is_some())
    }

    /// The same for metrics that are one figure under two names, and `None` where chance could
    /// not show a change. Each other one is a chance of a false alarm.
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
    /// The means.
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
    pub fn new(metric: &str, samples: &Samples, is_named: bool, risk: f64, threshold: f64) -> Self {
        let [old, new] = [&samples.old, &samples.new].map(|values| Sample::of(values).mean);
        let (difference, by_ratio) = samples.difference();
        let relative = old != 0.0;
        let size = |difference: f64| match (by_ratio, relative) {
            (true, _) => (100.0 * difference.exp_m1()).min(f64::MAX),
            (false, true) => 100.0 * difference / old.abs(),
            (false, false) => difference,
        };
        let (change, interval) = (size(difference.mean), difference.interval(risk));
        let interval = interval.map(|ends| ends.map(size));
        let least = if relative { 100.0 * ROUNDING } else { 0.0 };
        let is_clear = interval.is_some_and(|[low, high]| low > least || high < -least);
        let good = good_direction(metric);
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
