//! Finds the cells that two sets of results have in common.

use std::collections::{BTreeMap, HashMap};

use indexmap::IndexMap;

use crate::results::{Record, Verdict};

/// The runs of one cell. There is at least one.
pub struct Cell<'a> {
    pub runs: Vec<&'a Record>,
}

impl<'a> Cell<'a> {
    pub fn first(&self) -> &'a Record {
        self.runs[0]
    }

    pub fn count(&self, verdict: Verdict) -> usize {
        verdict.count_in(self.runs.iter().copied())
    }

    /// The metric's value for each seed that passed. A run that stopped early has partial figures,
    /// which cannot be compared.
    pub fn values(&self, metric: &str) -> BTreeMap<u64, f64> {
        let passed = self.runs.iter().filter(|run| run.verdict == Verdict::Passed);
        passed.filter_map(|run| Some((run.seed, run.metrics.get(metric)?))).collect()
    }
}

pub struct Matched<'a> {
    pub pairs: Vec<(Cell<'a>, Cell<'a>)>,
    pub only_old: Vec<Cell<'a>>,
    pub only_new: Vec<Cell<'a>>,
}

/// Pairs cells by their matrix values as written, and then pairs the rest by their parsed values,
/// so that `1e-3` matches `0.001`.
pub fn match_up<'a>(old: &'a [Record], new: &'a [Record]) -> Matched<'a> {
    let mut matched = Matched { pairs: Vec::new(), only_old: cells(old), only_new: cells(new) };
    for key in [as_written, as_read] {
        let mut old: Vec<_> = std::mem::take(&mut matched.only_old).into_iter().map(Some).collect();
        let places = old.iter().flatten().enumerate().map(|(at, cell)| (key(cell.first()), at));
        let places: HashMap<_, _> = places.collect();
        for new in std::mem::take(&mut matched.only_new) {
            match places.get(&key(new.first())).and_then(|&at| old[at].take()) {
                Some(old) => matched.pairs.push((old, new)),
                None => matched.only_new.push(new),
            }
        }
        matched.only_old = old.into_iter().flatten().collect();
    }
    matched
}

type Key = (String, BTreeMap<String, String>);

fn as_written(run: &Record) -> Key {
    (run.scenario.clone(), run.labels.clone().into_iter().collect())
}

fn as_read(run: &Record) -> Key {
    let spelled = |(key, value): (&String, &serde_json::Value)| {
        let mut value = value.clone();
        value.sort_all_objects();
        (key.clone(), value.as_f64().map_or_else(|| value.to_string(), |it| it.to_string()))
    };
    (run.scenario.clone(), run.params.iter().map(spelled).collect())
}

pub fn cells<'a>(records: impl IntoIterator<Item = &'a Record>) -> Vec<Cell<'a>> {
    let mut cells = IndexMap::<_, Vec<_>>::new();
    records.into_iter().for_each(|run| cells.entry(as_written(run)).or_default().push(run));
    cells.into_values().map(|runs| Cell { runs }).collect()
}
