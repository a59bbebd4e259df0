//! `delete_files`: deletes the workloads' files, or some of them.

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::Probability;

use crate::context::StepContext;
use crate::options::{Order, SyncPolicy, check_folder};
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

/// Deletes files that earlier workloads wrote.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct DeleteFiles {
    /// The fraction of the files to delete.
    share: Probability,
    /// The order in which files are chosen.
    order: Order,
    /// Deletes only the files in this folder, such as `age` or `postmark`.
    folder: Option<String>,
    /// When the filesystem is synced.
    sync: SyncPolicy,
}

impl Default for DeleteFiles {
    fn default() -> Self {
        Self {
            share: Probability::ALWAYS,
            order: Order::Sequential,
            folder: None,
            sync: SyncPolicy::End,
        }
    }
}

impl Action for DeleteFiles {
    fn resolve(&mut self, _: &Path) -> Result<(), OptionError> {
        check_folder(self.folder.as_deref())
    }

    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.needs_mounted()
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        let mut rng = context.rng();
        context.file_workload(|files| {
            let mut ids = files.existing(self.folder.as_deref())?;
            if self.order == Order::Random {
                rng.shuffle(&mut ids);
            }
            ids.truncate((ids.len() as f64 * self.share.get()).round() as usize);
            for id in ids {
                files.delete(id)?;
                files.end_change(self.sync)?;
            }
            files.finish(self.sync)
        })
    }
}
