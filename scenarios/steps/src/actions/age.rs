//! `age`: creates and deletes files around a steady amount of data.

use std::collections::{HashMap, VecDeque};
use std::path::Path;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::{Bytes, Seed};

use crate::context::StepContext;
use crate::files::{BLOCK, Files};
use crate::options::{Skew, SyncPolicy, with_alias};
use crate::rng::Rng;
use crate::sizes::Sizes;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

const FOLDER: &str = "age";
const HOT_FOLDER: &str = "age/hot";

/// The default file sizes in blocks, each with its weight.
const DEFAULT_SIZES: [(u64, u32); 11] = [
    (1, 400),
    (2, 300),
    (4, 110),
    (8, 75),
    (16, 45),
    (32, 32),
    (64, 20),
    (128, 10),
    (256, 5),
    (512, 2),
    (1024, 1),
];

/// Ages the filesystem by creating and deleting files around a steady amount of data.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(transform = with_alias("sizes", "size"))]
pub struct Age {
    /// The maximum space that the files take at any time. Each file counts in whole 4 KiB blocks.
    pub fill: Bytes,
    /// The number of operations. Each creates one file or deletes one.
    pub operations: u64,
    /// The distribution of file sizes. Sizes above `fill` are left out.
    #[serde(alias = "size")]
    pub sizes: Sizes,
    /// Which file is deleted next.
    pub delete: DeleteOrder,
    /// Keeps a share of the data in hot files, which get a given share of the deletes.
    pub skew: Option<Skew>,
    /// When the filesystem is synced.
    pub sync: SyncPolicy,
}

impl Default for Age {
    fn default() -> Self {
        let sizes = DEFAULT_SIZES.map(|(blocks, weight)| (BLOCK * blocks, f64::from(weight)));
        Self {
            fill: Bytes::gib(1),
            operations: 100_000,
            sizes: Sizes::Weighted(sizes.to_vec()),
            delete: DeleteOrder::Random,
            skew: None,
            sync: SyncPolicy::End,
        }
    }
}

/// Which file is deleted next.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum DeleteOrder {
    /// Any file, with equal probability.
    Random,
    /// The file that was created first.
    Oldest,
    /// The file that was created last.
    Newest,
}

impl FromStr for DeleteOrder {
    type Err = serde::de::value::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::deserialize(serde::de::value::StrDeserializer::new(text))
    }
}

/// One operation of the `age` workload. Files are numbered in the order of their creation.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Churn {
    Create { file: u64, size: Bytes, is_hot: bool },
    Delete { file: u64 },
}

/// The live files of one temperature. They are in order of creation unless deletes are random.
#[derive(Default)]
struct Pool {
    files: VecDeque<(u64, Bytes)>,
    taken: Bytes,
}

struct Plan<'a> {
    age: &'a Age,
    /// The sizes that fit in `fill`, or `None` if none does.
    sizes: Option<Sizes>,
    rng: Rng,
    hot: Pool,
    cold: Pool,
    created: u64,
    /// A size that has been drawn, and waits until deletes have freed enough space for it.
    waiting: Option<Bytes>,
    has_been_full: bool,
}

fn allocated_size(size: Bytes) -> Bytes {
    BLOCK * size.0.div_ceil(BLOCK.0)
}

impl Plan<'_> {
    fn add(&mut self, size: Bytes, is_hot: bool) -> u64 {
        let pool = if is_hot { &mut self.hot } else { &mut self.cold };
        pool.files.push_back((self.created, allocated_size(size)));
        pool.taken += allocated_size(size);
        self.created += 1;
        self.created - 1
    }

    fn delete(&mut self) -> Option<Churn> {
        let wants_hot = self.age.skew.is_some_and(|skew| self.rng.happens(skew.gets));
        let is_hot = self.cold.files.is_empty() || (wants_hot && !self.hot.files.is_empty());
        let Pool { files, taken } = if is_hot { &mut self.hot } else { &mut self.cold };
        let (file, size) = match self.age.delete {
            DeleteOrder::Random => files.swap_remove_back(self.rng.index(files.len())),
            DeleteOrder::Oldest => files.pop_front(),
            DeleteOrder::Newest => files.pop_back(),
        }?;
        *taken -= size;
        Some(Churn::Delete { file })
    }
}

impl Iterator for Plan<'_> {
    type Item = Churn;

    fn next(&mut self) -> Option<Churn> {
        // Until a file first fails to fit, four in five operations create.
        if !self.has_been_full
            && self.rng.below(5) == 0
            && let Some(deletion) = self.delete()
        {
            return Some(deletion);
        }
        let sizes = self.sizes.as_ref()?;
        let size = self.waiting.take().unwrap_or_else(|| sizes.draw(&mut self.rng));
        let taken = self.hot.taken + self.cold.taken + allocated_size(size);
        if taken > self.age.fill {
            (self.waiting, self.has_been_full) = (Some(size), true);
            return self.delete();
        }
        // A new file is hot whenever the hot data is below its share, so deleted hot files are
        // replaced.
        let is_short = |skew: Skew| (self.hot.taken.0 as f64) < skew.hot.get() * taken.0 as f64;
        let is_hot = self.age.skew.is_some_and(is_short);
        Some(Churn::Create { file: self.add(size, is_hot), size, is_hot })
    }
}

impl Age {
    /// The operations of this step on an empty filesystem.
    pub fn plan(&self, seed: Seed) -> impl Iterator<Item = Churn> + '_ {
        self.start(seed).take(self.operations as usize)
    }

    fn fitting_sizes(&self) -> Option<Sizes> {
        self.sizes.up_to(BLOCK * (self.fill.0 / BLOCK.0))
    }

    fn start(&self, seed: Seed) -> Plan<'_> {
        let (hot, cold, created, waiting, has_been_full) = Default::default();
        let (sizes, rng) = (self.fitting_sizes(), Rng::new(seed));
        Plan { age: self, sizes, rng, hot, cold, created, waiting, has_been_full }
    }

    fn work(&self, files: &mut Files, seed: Seed) -> Result<(), StepError> {
        files.delete_uncertain(FOLDER)?;
        let (mut plan, mut ids) = (self.start(seed), HashMap::new());
        for id in files.select(|file| file.is_within(FOLDER)) {
            let file = files.get(id);
            ids.insert(plan.add(file.size, self.skew.is_some() && file.folder == HOT_FOLDER), id);
        }
        for churn in plan.take(self.operations as usize) {
            match churn {
                Churn::Create { file, size, is_hot } => {
                    ids.insert(file, files.create(if is_hot { HOT_FOLDER } else { FOLDER }, size)?);
                }
                Churn::Delete { file } => {
                    files.delete(ids.remove(&file).expect("the plan deletes what it created"))?;
                }
            }
            files.end_change(self.sync)?;
        }
        files.finish(self.sync)
    }
}

impl Action for Age {
    fn resolve(&mut self, folder: &Path) -> Result<(), OptionError> {
        OptionError::require_positive("operations", self.operations)?;
        Skew::check(self.skew)?;
        self.sizes.resolve("sizes", folder)?;
        let too_small = || OptionError::at("fill", format!("no file fits in {}", self.fill));
        self.fitting_sizes().map(drop).ok_or_else(too_small)
    }

    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.needs_mounted()
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        let seed = context.next_seed();
        context.file_workload(|files| self.work(files, seed))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use smrlab_units::Probability;

    use super::*;

    fn small() -> Age {
        Age { fill: Bytes::mib(16), operations: 20_000, ..Age::default() }
    }

    #[test]
    fn files_never_exceed_the_fill_and_go_in_the_order_asked_for() {
        for delete in [DeleteOrder::Oldest, DeleteOrder::Newest, DeleteOrder::Random] {
            let (age, mut live) = (Age { delete, ..small() }, BTreeMap::new());
            let (mut taken, mut peak, mut oldest, mut newest, mut all) = (0, 0, 0, 0, 0);
            for churn in age.plan(Seed(1)) {
                match churn {
                    Churn::Create { file, size, .. } => taken += live.entry(file).or_insert(size).0,
                    Churn::Delete { file } => {
                        oldest += u32::from(live.keys().next() == Some(&file));
                        newest += u32::from(live.keys().next_back() == Some(&file));
                        all += 1;
                        taken -= live.remove(&file).unwrap().0;
                    }
                }
                peak = peak.max(taken);
            }
            assert_eq!(Bytes(peak), age.fill);
            assert_eq!(oldest == all, delete == DeleteOrder::Oldest);
            assert_eq!(newest == all, delete == DeleteOrder::Newest);
        }
    }

    #[test]
    fn four_in_five_create_while_there_is_space_and_sizes_follow_their_weights() {
        let age = Age { fill: Bytes::gib(100), ..small() };
        let size = |churn| if let Churn::Create { size, .. } = churn { Some(size) } else { None };
        let sizes: Vec<_> = age.plan(Seed(1)).filter_map(size).collect();
        assert!((15_800..16_200).contains(&sizes.len()));
        let smallest = sizes.iter().filter(|&&size| size == BLOCK).count();
        assert!((6200..6600).contains(&smallest), "{smallest}");
    }

    #[test]
    fn a_tenth_of_the_data_gets_nine_tenths_of_the_deletes() {
        let [hot, gets] = [0.1, 0.9].map(|share| Probability::new(share).unwrap());
        let age =
            Age { sizes: Sizes::exactly(BLOCK * 4), skew: Some(Skew { hot, gets }), ..small() };
        let (mut live, mut deleted) = (HashMap::new(), Vec::new());
        for churn in age.plan(Seed(1)) {
            match churn {
                Churn::Create { file, is_hot, .. } => _ = live.insert(file, is_hot),
                Churn::Delete { file } => deleted.push(live.remove(&file).unwrap()),
            }
        }
        let share = |all: Vec<bool>| all.iter().filter(|&&it| it).count() as f64 / all.len() as f64;
        assert!((share(live.into_values().collect()) - 0.1).abs() < 0.005);
        assert!((share(deleted) - 0.9).abs() < 0.015);
    }
}
