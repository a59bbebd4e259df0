//! `write_files`: creates, writes and closes one file after another.

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::context::StepContext;
use crate::options::{SyncPolicy, check_folder, with_alias};
use crate::sizes::Sizes;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

/// Creates, writes and closes one file after another.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(transform = with_alias("size", "sizes"))]
pub struct WriteFiles {
    /// The number of files.
    count: u64,
    /// The distribution of file sizes.
    #[serde(alias = "sizes")]
    size: Sizes,
    /// The folder for the files, within `workloads/`. The default is `files`.
    folder: Option<String>,
    /// Spreads the files over this many subfolders of `folder`, in turn.
    folders: Option<u64>,
    /// When the filesystem is synced. The default is `end`.
    sync: Option<SyncPolicy>,
}

impl Action for WriteFiles {
    fn resolve(&mut self, folder: &Path) -> Result<(), OptionError> {
        OptionError::require_positive("count", self.count)?;
        OptionError::require_positive("folders", self.folders.unwrap_or(1))?;
        check_folder(self.folder.as_deref())?;
        self.size.resolve("size", folder)
    }

    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.needs_mounted()
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        let (mut rng, policy) = (context.rng(), self.sync.unwrap_or(SyncPolicy::End));
        let top = self.folder.as_deref().unwrap_or("files");
        context.file_workload(|files| {
            for number in 0..self.count {
                let folder = match self.folders {
                    Some(folders) => format!("{top}/d{}", number % folders),
                    None => top.to_owned(),
                };
                files.create(&folder, self.size.draw(&mut rng))?;
                files.end_change(policy)?;
            }
            files.finish(policy)
        })
    }
}
