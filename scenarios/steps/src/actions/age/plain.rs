//! The `age` step as programs build and inspect it.

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::{Bytes, Seed};

use super::fill::Fill;
use super::plan::{Churn, DEFAULT_OPERATIONS, Plan};
use super::{Aging, DEFAULT_FILL, DeleteOrder};
use crate::context::StepContext;
use crate::options::SyncPolicy;
use crate::sizes::Sizes;
use crate::skew::{HotSet, Skew};
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

/// Ages the filesystem by creating and deleting files around a steady amount of data.
///
/// Programs may name all of its fields, so it gains none. A step with any other option is
/// [`crate::Step::Aging`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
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
    pub skew: Option<HotSet>,
    /// When the filesystem is synced.
    pub sync: SyncPolicy,
}

impl Default for Age {
    fn default() -> Self {
        let Aging { sizes, delete, sync, .. } = Aging::default();
        Self { fill: DEFAULT_FILL, operations: DEFAULT_OPERATIONS, sizes, delete, skew: None, sync }
    }
}

impl Age {
    /// The operations of this step on an empty filesystem.
    pub fn plan(&self, seed: Seed) -> impl Iterator<Item = Churn> + '_ {
        Plan::new(&self.aging(), self.fill, seed)
    }

    /// The same step, if it uses no other options than those here.
    pub(crate) fn of(aging: &Aging) -> Option<Self> {
        let Aging { fill: Fill::Size(fill), turnovers: None, hot_folder: false, .. } = *aging
        else {
            return None;
        };
        let skew = match aging.skew {
            Some(Skew::Zipf(_)) => return None,
            Some(Skew::HotSet(hot_set)) => Some(hot_set),
            None => None,
        };
        let operations = aging.operations.unwrap_or(DEFAULT_OPERATIONS);
        let (sizes, delete, sync) = (aging.sizes.clone(), aging.delete, aging.sync);
        Some(Self { fill, operations, sizes, delete, skew, sync })
    }

    fn aging(&self) -> Aging {
        Aging {
            fill: Fill::Size(self.fill),
            operations: Some(self.operations),
            turnovers: None,
            sizes: self.sizes.clone(),
            delete: self.delete,
            skew: self.skew.map(Skew::HotSet),
            hot_folder: false,
            sync: self.sync,
        }
    }
}

impl Action for Age {
    fn resolve(&mut self, folder: &Path) -> Result<(), OptionError> {
        let mut aging = self.aging();
        aging.resolve(folder).map(|()| self.sizes = aging.sizes)
    }

    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        self.aging().check(state)
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        self.aging().run(context)
    }
}
