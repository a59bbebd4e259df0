//! `age`: creates and deletes files around a steady amount of data.

mod fill;
mod plain;
mod plan;

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::{Bytes, Seed};

use self::fill::Fill;
pub use self::plain::Age;
pub use self::plan::Churn;
use self::plan::Plan;
use crate::context::StepContext;
use crate::files::{BLOCK, Files};
use crate::options::{SyncPolicy, with_alias};
use crate::oracle::{FileId, Heat};
use crate::sizes::Sizes;
use crate::skew::Skew;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

const FOLDER: &str = "age";
const HOT_FOLDER: &str = "age/hot";
const DEFAULT_FILL: Bytes = Bytes::gib(1);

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
#[schemars(rename = "Age", transform = with_alias("sizes", "size"))]
pub struct Aging {
    /// The maximum space that the files take at any time: a size, or a share of the filesystem's
    /// space such as `90%`. Each file counts in whole 4 KiB blocks.
    fill: Fill,
    /// The number of operations. Each creates one file or deletes one. The default is 100000.
    operations: Option<u64>,
    /// In place of `operations`: fills the filesystem, and then replaces files until this many
    /// times `fill` has been written.
    turnovers: Option<f64>,
    /// The distribution of file sizes. Sizes above `fill` are left out.
    #[serde(alias = "size")]
    sizes: Sizes,
    /// Which file is deleted next.
    delete: DeleteOrder,
    /// Makes some files more likely to be deleted than others.
    skew: Option<Skew>,
    /// Whether hot files get a folder of their own, which tells the filesystem that they are hot.
    /// It needs a skew with `hot` and `gets`.
    hot_folder: bool,
    /// When the filesystem is synced.
    sync: SyncPolicy,
}

impl Default for Aging {
    fn default() -> Self {
        let sizes = DEFAULT_SIZES.map(|(blocks, weight)| (BLOCK * blocks, f64::from(weight)));
        Self {
            fill: Fill::Size(DEFAULT_FILL),
            operations: None,
            turnovers: None,
            sizes: Sizes::Weighted(sizes.to_vec()),
            delete: DeleteOrder::Random,
            skew: None,
            hot_folder: false,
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

impl Aging {
    /// The sizes that fit in `fill`, or `None` if none does.
    fn sizes_within(&self, fill: Bytes) -> Option<Sizes> {
        self.sizes.up_to(BLOCK * (fill.0 / BLOCK.0))
    }

    fn check_fill(&self, fill: Bytes) -> Result<(), OptionError> {
        match self.sizes_within(fill) {
            None => Err(OptionError::at("fill", format!("no file fits in {fill}"))),
            Some(sizes) if self.turnovers.is_some() && sizes.largest() == Bytes(0) => {
                Err(OptionError::at("turnovers", "empty files never fill a filesystem"))
            }
            Some(_) => Ok(()),
        }
    }

    /// Gives `plan` the files of earlier steps, as hot as they were. Returns them by its numbers.
    fn adopt_files(&self, files: &Files, plan: &mut Plan) -> HashMap<u64, FileId> {
        let existing = files.select(|file| file.is_within(FOLDER));
        let (mut ids, mut placed, mut hot) = (HashMap::new(), HashSet::new(), HashSet::new());
        match (self.skew, files.heat()) {
            (Some(Skew::Zipf(_)), Heat::Ranked(ranked)) => {
                for &id in ranked.iter().filter(|id| existing.binary_search(id).is_ok()) {
                    ids.insert(plan.push(files.get(id).size, false), id);
                    placed.insert(id.0);
                }
            }
            (Some(Skew::HotSet(_)), Heat::HotSet(set)) => hot.extend(set.iter().map(|id| id.0)),
            _ => {}
        }
        let has_hot_set = matches!(self.skew, Some(Skew::HotSet(_)));
        for id in existing.into_iter().filter(|id| !placed.contains(&id.0)) {
            let file = files.get(id);
            let is_hot = hot.contains(&id.0) || has_hot_set && file.folder == HOT_FOLDER;
            ids.insert(plan.add(file.size, is_hot), id);
        }
        ids
    }

    fn work(&self, files: &mut Files, seed: Seed) -> Result<(), StepError> {
        let fill = match self.fill {
            Fill::Size(size) => size,
            Fill::Share(share) => Bytes((files.space()?.0 as f64 * share.get()) as u64),
        };
        self.check_fill(fill)?;
        files.delete_uncertain(FOLDER)?;
        let mut plan = Plan::new(self, fill, seed);
        let mut ids = self.adopt_files(files, &mut plan);
        let outcome = plan.try_for_each(|churn| self.carry_out(churn, files, &mut ids));
        // A step that a power cut has ended leaves hot files too.
        let hottest = plan.hottest().filter_map(|file| ids.get(&file).copied()).collect();
        match self.skew {
            Some(Skew::HotSet(_)) => files.set_heat(Heat::HotSet(hottest)),
            Some(Skew::Zipf(_)) => files.set_heat(Heat::Ranked(hottest)),
            None => {}
        }
        outcome.and_then(|()| files.finish(self.sync))
    }

    fn carry_out(
        &self,
        churn: Churn,
        files: &mut Files,
        ids: &mut HashMap<u64, FileId>,
    ) -> Result<(), StepError> {
        match churn {
            Churn::Create { file, size, is_hot } => {
                let folder = if is_hot && self.hot_folder { HOT_FOLDER } else { FOLDER };
                ids.insert(file, files.create(folder, size)?);
            }
            Churn::Delete { file } => {
                files.delete(ids.remove(&file).expect("the plan deletes what it created"))?;
            }
        }
        files.end_change(self.sync)
    }
}

impl Action for Aging {
    fn resolve(&mut self, folder: &Path) -> Result<(), OptionError> {
        OptionError::require_positive("operations", self.operations.unwrap_or(1))?;
        Skew::check(self.skew)?;
        self.sizes.resolve("sizes", folder)?;
        let (key, problem) = if self.operations.is_some() && self.turnovers.is_some() {
            ("turnovers", "give `operations` or `turnovers`, not both")
        } else if self.turnovers.is_some_and(|it| !(0.0..f64::INFINITY).contains(&it)) {
            ("turnovers", "`turnovers` is a number such as 2 or 0.5, or 0 to fill and no more")
        } else if self.hot_folder && !matches!(self.skew, Some(Skew::HotSet(_))) {
            ("hot_folder", "`hot_folder` needs a `skew` with `hot` and `gets`")
        } else if matches!(self.skew, Some(Skew::Zipf(_))) && self.delete != DeleteOrder::Random {
            ("delete", "with `zipf`, a file's rank decides when it is deleted: leave `delete` out")
        } else {
            // The size of a share is known only once the filesystem is mounted.
            return self.check_fill(if let Fill::Size(it) = self.fill {
                it
            } else {
                Bytes(u64::MAX)
            });
        };
        Err(OptionError::at(key, problem))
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
    use crate::skew::HotSet;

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

    fn planned(keys: serde_json::Value, fill: Bytes) -> Plan {
        Plan::new(&serde_json::from_value(keys).unwrap(), fill, Seed(1))
    }

    #[test]
    fn turnovers_count_what_is_written_after_the_fill() {
        for (turnovers, creates) in [(0.0, 100), (0.5, 150), (3.0, 400)] {
            let keys = serde_json::json!({"sizes": "8KiB", "turnovers": turnovers});
            let plan: Vec<_> = planned(keys, Bytes::kib(800)).collect();
            let is_create = |churn: &&Churn| matches!(churn, Churn::Create { .. });
            assert_eq!(plan.iter().take_while(is_create).count(), 100);
            assert_eq!(plan.iter().filter(is_create).count(), creates);
            assert_eq!(plan.len(), 2 * creates - 100);
        }
    }

    #[test]
    fn under_zipfs_law_deletes_follow_the_rank_and_not_the_size() {
        let keys =
            serde_json::json!({"sizes": ["4KiB", "64KiB"], "turnovers": 100, "skew": {"zipf": 1}});
        let (mut plan, mut sizes) = (planned(keys, Bytes::kib(3400)), HashMap::new());
        let (mut first, mut large_first, mut all) = (0.0, 0.0, 0.0_f64);
        while let (hottest, Some(churn)) = ({ plan.hottest().next() }, plan.next()) {
            match churn {
                Churn::Create { file, size, .. } => _ = sizes.insert(file, size),
                Churn::Delete { file } => {
                    all += 1.0;
                    first += f64::from(hottest == Some(file));
                    large_first += f64::from(hottest == Some(file) && sizes[&file] > BLOCK);
                }
            }
        }
        // There are about 100 files, and the 100th harmonic number is 5.19.
        assert!((first / all - 1.0 / 5.19).abs() < 0.015, "{first} of {all}");
        assert!((large_first / first - 0.5).abs() < 0.05, "{large_first} of {first}");
    }

    #[test]
    fn a_tenth_of_the_data_gets_nine_tenths_of_the_deletes() {
        let [hot, gets] = [0.1, 0.9].map(|share| Probability::new(share).unwrap());
        let age =
            Age { sizes: Sizes::exactly(BLOCK * 4), skew: Some(HotSet { hot, gets }), ..small() };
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
