//! Gathers the figures that one ranking compares, and puts them in order.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde_json::Value as Json;

use crate::compare::cells::Cell;
use crate::compare::direction::{Good, good_direction};
use crate::results::{Record, Verdict};

pub struct Contest<'a> {
    pub scenario: &'a str,
    pub metric: &'a str,
    pub good: Option<Good>,
    pub within: IndexMap<&'a str, &'a str>,
    pub averaged_over: Vec<&'a str>,
    /// The best comes first, or the highest if the metric has no good direction.
    pub contenders: Vec<Contender<'a>>,
    /// The cells that have a run that failed, or no figure.
    pub unranked: Vec<Contender<'a>>,
}

/// A cell, or one value of the competing keys in several cells.
pub struct Contender<'a> {
    /// The values of the competing keys, such as `cleaner=greedy`.
    pub name: String,
    pub params: IndexMap<&'a str, &'a Json>,
    pub runs: Vec<&'a Record>,
    /// The figure of each seed.
    pub values: BTreeMap<u64, f64>,
}

impl<'a> Contest<'a> {
    /// A contest for each combination of the `others` keys, and then one over all of them.
    pub fn all(
        cells: &[Cell<'a>],
        metric: &'a str,
        competing: &[&'a str],
        others: &[&'a str],
    ) -> Vec<Self> {
        let mut groups = IndexMap::<Vec<_>, Vec<_>>::new();
        for cell in cells {
            let held = others.iter().map(|&key| (key, cell.first().label(key))).collect();
            groups.entry(held).or_default().push(Contender::of(cell, metric, competing));
        }
        groups.retain(|_, contenders| contenders.len() > 1);
        let overall = averaged(&groups.values().collect::<Vec<_>>());
        let contests = groups.into_iter().map(|(held, contenders)| Self {
            within: held.into_iter().collect(),
            ..Self::among(contenders, metric)
        });
        let overall = overall.map(|contenders| Self {
            averaged_over: others.to_vec(),
            ..Self::among(contenders, metric)
        });
        contests.chain(overall).collect()
    }

    fn among(contenders: Vec<Contender<'a>>, metric: &'a str) -> Self {
        let (scenario, good) =
            (&contenders[0].runs[0].scenario, good_direction(metric, &contenders[0].runs));
        let (mut contenders, unranked): (Vec<_>, _) =
            contenders.into_iter().partition(|it| !it.has_failed() && !it.values.is_empty());
        let badness =
            |it: &Contender<'_>| if good == Some(Good::Lower) { it.mean() } else { -it.mean() };
        contenders.sort_by(|a, b| badness(a).total_cmp(&badness(b)));
        let (within, averaged_over) = Default::default();
        Self { scenario, metric, good, within, averaged_over, contenders, unranked }
    }

    /// A key that is the same for contests of the same figures. It is `None` if no contender differs
    /// from another, so that no winner could be named.
    pub fn identity(&self) -> Option<Vec<u64>> {
        let differ = self.contenders.windows(2).any(|pair| pair[0].values != pair[1].values);
        let values = self.contenders.iter().flat_map(|it| it.values.values());
        differ.then(|| values.map(|value| value.to_bits()).collect())
    }
}

impl<'a> Contender<'a> {
    fn of(cell: &Cell<'a>, metric: &str, competing: &[&'a str]) -> Self {
        let run = cell.first();
        let pairs: Vec<_> =
            competing.iter().map(|key| format!("{key}={}", run.label(key))).collect();
        Self {
            name: pairs.join(" "),
            params: competing.iter().filter_map(|&key| Some((key, run.params.get(key)?))).collect(),
            runs: cell.runs.clone(),
            values: cell.values(metric),
        }
    }

    pub fn mean(&self) -> f64 {
        self.values.values().sum::<f64>() / self.values.len() as f64
    }

    /// The seeds that are left when some have failed, as by running out of space, would flatter it.
    pub fn has_failed(&self) -> bool {
        self.runs.iter().any(|run| run.verdict == Verdict::Failed)
    }
}

/// Averages each contender's figures over the groups, seed by seed. Only the groups that have every
/// contender count, so that none gains by missing a hard one. It needs two such groups.
fn averaged<'a>(groups: &[&Vec<Contender<'a>>]) -> Option<Vec<Contender<'a>>> {
    let mut by_name = IndexMap::<_, Vec<_>>::new();
    let all = groups.iter().flat_map(|group| group.iter());
    by_name.extend(all.clone().map(|it| (&it.name, Vec::new())));
    let count = by_name.len();
    for contender in groups.iter().filter(|group| group.len() == count).flat_map(|it| it.iter()) {
        by_name[&contender.name].push(contender);
    }
    // A geometric mean gives each group the same weight, however large its figures are.
    let by_ratio = all.flat_map(|it| it.values.values()).all(|&value| value > 0.0);
    let average = |parts: Vec<&Contender<'a>>| {
        let [first, _, ..] = parts[..] else { return None };
        let of_seed = |&seed: &u64| {
            let figures = parts.iter().map(|part| part.values.get(&seed));
            let scaled = figures.map(|it| it.map(|&it| if by_ratio { it.ln() } else { it }));
            let mean = scaled.sum::<Option<f64>>()? / parts.len() as f64;
            Some((seed, if by_ratio { mean.exp() } else { mean }))
        };
        Some(Contender {
            name: first.name.clone(),
            params: first.params.clone(),
            runs: parts.iter().flat_map(|part| part.runs.iter().copied()).collect(),
            values: first.values.keys().filter_map(of_seed).collect(),
        })
    };
    by_name.into_values().map(average).collect::<Option<Vec<_>>>().filter(|it| !it.is_empty())
}
