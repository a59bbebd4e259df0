//! Expands scenarios into runs, each with an id that does not depend on the rest of the plan.

use std::collections::HashSet;
use std::path::Path;
use std::str::FromStr;

use smrlab_scenario::{Cell, Overrides, Scenario, Source};
use smrlab_units::Seed;

use crate::Error;

/// The longest readable part of an id. With the hash and the seed, an id is still a valid file name.
const READABLE_LENGTH: usize = 80;

/// Scenarios that have been read and checked, and whose runs are therefore known.
#[derive(Debug)]
pub struct Plan {
    scenarios: Vec<Scenario>,
    overrides: Overrides,
}

/// One cell of a scenario's matrix with one seed.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Run<'a> {
    /// The name of the run's folder. It depends only on the scenario's name, the cell and the seed.
    pub id: String,
    /// The run's place in the plan, from 0. Every report is in this order.
    pub position: usize,
    /// The scenario that the run belongs to.
    pub scenario: &'a Scenario,
    /// The scenario with one combination of its matrix put in.
    pub cell: &'a Cell,
    /// The seed of everything random in the run.
    pub seed: u64,
}

impl Plan {
    /// Reads and checks scenarios. Each argument is a file, a folder of files, or the name of a
    /// built-in scenario or suite. A file that is named twice counts once.
    pub fn load(scenarios: &[impl AsRef<Path>], overrides: Overrides) -> Result<Self, Error> {
        let mut sources = Vec::new();
        for argument in scenarios {
            let found = Source::find(argument.as_ref());
            sources.extend(found.map_err(|error| Error::Scenarios(vec![error]))?);
        }
        let mut seen = HashSet::new();
        sources.retain(|source| {
            let argument = source.argument();
            seen.insert(argument.canonicalize().unwrap_or_else(|_| argument.into()))
        });
        Self::of_sources(sources, overrides)
    }

    pub(crate) fn of_sources(sources: Vec<Source>, overrides: Overrides) -> Result<Self, Error> {
        let scenarios = Scenario::load_all(sources, &overrides).map_err(Error::Scenarios)?;
        Ok(Self { scenarios, overrides })
    }

    /// The scenarios, in the order in which they were named.
    pub fn scenarios(&self) -> &[Scenario] {
        &self.scenarios
    }

    /// Every run: each seed of each cell of each scenario.
    pub fn runs(&self) -> Vec<Run<'_>> {
        let mut runs = Vec::new();
        for scenario in &self.scenarios {
            for cell in &scenario.cells {
                let params =
                    cell.params.iter().map(|(key, param)| (key.as_str(), param.label.as_str()));
                let name = cell_name(&scenario.name, params.collect());
                for seed in cell.seeds() {
                    let id = format!("{name}-s{seed}");
                    runs.push(Run { id, position: runs.len(), scenario, cell, seed });
                }
            }
        }
        runs
    }

    pub(crate) fn overrides(&self) -> &Overrides {
        &self.overrides
    }
}

impl Run<'_> {
    /// The run of this one's `prepare` steps. Its id is the same for all runs that can share it.
    pub(crate) fn preparation(&self) -> Option<Self> {
        let cell = self.cell.prepare.as_deref()?;
        let mut used = cell.resolved.clone();
        used.sort_all_objects();
        let hash = Seed(0).named(&format!("{} {used}", cell.runs_on())).0;
        let name = cell_name(&self.scenario.name, vec![(&hash.to_string(), "prepare")]);
        Some(Self { id: format!("{name}-s{}", self.seed), cell, ..self.clone() })
    }
}

/// One of several even parts of a plan. It is parsed from `I/N`, where `I` counts from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shard {
    /// This counts from 0.
    index: usize,
    count: usize,
}

/// Text that is not a [`Shard`].
#[derive(Debug, thiserror::Error)]
#[error("write it as I/N, with I from 1 to N, as in 2/3")]
#[non_exhaustive]
pub struct ShardError;

impl Shard {
    pub(crate) const WHOLE: Self = Self { index: 0, count: 1 };

    /// Returns this shard's runs, in their original order. Runs are assigned round-robin in the
    /// order of their ids, so each shard gets its share of every cell's seeds, in whatever order
    /// the scenarios were named.
    ///
    /// Runs with a `preparation` are dealt in blocks instead, so that few shards repeat one.
    pub(crate) fn take<T>(
        self,
        runs: Vec<T>,
        id: impl Fn(&T) -> &str,
        preparation: impl Fn(&T) -> Option<&str>,
    ) -> Vec<T> {
        let mut runs: Vec<_> = runs.into_iter().enumerate().collect();
        runs.sort_by(|(_, a), (_, b)| (preparation(a), id(a)).cmp(&(preparation(b), id(b))));
        let mut owners: Vec<_> = (0..runs.len()).map(|place| place % self.count).collect();
        owners[runs.partition_point(|(_, run)| preparation(run).is_none())..].sort_unstable();
        let own = runs.into_iter().zip(owners).filter(|&(_, owner)| owner == self.index);
        let mut dealt: Vec<_> = own.map(|(run, _)| run).collect();
        dealt.sort_by_key(|(position, _)| *position);
        dealt.into_iter().map(|(_, run)| run).collect()
    }
}

impl FromStr for Shard {
    type Err = ShardError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let numbers = text.split_once('/').map(|(i, n)| (i.trim().parse(), n.trim().parse()));
        match numbers {
            Some((Ok(number), Ok(count))) if (1..=count).contains(&number) => {
                Ok(Self { index: number - 1, count })
            }
            _ => Err(ShardError),
        }
    }
}

/// A cell's part of a run id: the letters and digits of its name and values, then a hash that tells
/// apart cells for which those are the same.
fn cell_name(scenario: &str, mut params: Vec<(&str, &str)>) -> String {
    params.sort_unstable();
    let start = Seed(0).named(scenario);
    let hash = params.iter().fold(start, |hash, (key, label)| hash.named(key).named(label));
    let texts = std::iter::once(scenario).chain(params.iter().map(|(_, label)| *label));
    let words = texts.flat_map(|text| text.split(|c: char| !c.is_ascii_alphanumeric()));
    let mut readable: String =
        words.filter(|word| !word.is_empty()).flat_map(|it| [it, "-"]).collect();
    if readable.len() > READABLE_LENGTH {
        readable.replace_range(READABLE_LENGTH.., "-");
    }
    format!("{readable}{:010x}", hash.0 >> 24)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_never_changes() {
        assert_eq!(
            cell_name("allocators", vec![("allocator", "best-fit")]),
            "allocators-best-fit-bcdc0227dd"
        );
    }

    #[test]
    fn the_order_of_matrix_keys_does_not_matter() {
        let name = |params: [_; 2]| cell_name("s", params.to_vec());
        assert_eq!(name([("a", "1"), ("b", "2")]), name([("b", "2"), ("a", "1")]));
    }

    #[test]
    fn any_text_gives_a_distinct_plain_file_name() {
        let long = ["x".repeat(500), "x".repeat(501)];
        let labels = ["a b", "a/b", "a-b", "A-b", "../..", "", "é", "\n", &long[0], &long[1]];
        let names = labels.map(|label| cell_name("../ü", vec![("key", label)]).to_lowercase());
        assert_eq!(std::collections::BTreeSet::from(names.clone()).len(), names.len());
        for name in names {
            assert!(name.len() < 100 && !name.starts_with('-'), "{name}");
            assert!(name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-'), "{name}");
        }
    }
}
