//! `delete_files`: deletes the workloads' files, or some of them.

use std::path::Path;

use serde::{Deserialize, Serialize};
use smrlab_units::Probability;

use crate::choices::{Order, Syncing, check_folder};
use crate::session::Session;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DeleteFiles {
    share: Probability,
    order: Order,
    /// Only the files within it.
    folder: Option<String>,
    sync: Syncing,
}

impl Default for DeleteFiles {
    fn default() -> Self {
        Self {
            share: Probability::ALWAYS,
            order: Order::Sequential,
            folder: None,
            sync: Syncing::End,
        }
    }
}

impl Action for DeleteFiles {
    fn resolve(&mut self, _: &Path) -> Result<(), OptionError> {
        check_folder(self.folder.as_deref())
    }

    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.needs_mounted()
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        let mut draws = session.draws();
        session.file_workload(|files| {
            let mut ids = files.existing(self.folder.as_deref())?;
            if self.order == Order::Random {
                draws.shuffle(&mut ids);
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
