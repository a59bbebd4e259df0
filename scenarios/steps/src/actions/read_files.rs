//! `read_files`: reads the workloads' files from the drive, and checks them.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::choices::{Order, check_folder};
use crate::draws::Draws;
use crate::files::{BLOCK, Files, Opening};
use crate::ledger::FileId;
use crate::session::Session;
use crate::sizes::Sizes;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ReadFiles {
    /// How often each file is read.
    passes: Option<u64>,
    /// How many reads in all, in place of `passes`.
    count: Option<u64>,
    #[serde(default)]
    order: Order,
    /// Reads so much from a random place in each file, and not the whole of it.
    #[serde(alias = "sizes")]
    size: Option<Sizes>,
    /// Only the files within it.
    folder: Option<String>,
}

impl ReadFiles {
    fn read(&self, files: &mut Files, id: FileId, draws: &mut Draws) -> Result<(), StepError> {
        let Some(sizes) = &self.size else { return files.read(id, Opening::ReadUncached) };
        let whole = files.get(id).kept;
        let length = sizes.draw(draws).min(whole);
        let start = BLOCK * draws.below((whole - length).0 / BLOCK.0 + 1);
        files.with_file(id, Opening::ReadUncached, |file| file.read(start.0..(start + length).0))
    }
}

impl Action for ReadFiles {
    fn resolve(&mut self, folder: &Path) -> Result<(), OptionError> {
        if self.passes.is_some() && self.count.is_some() {
            return Err(OptionError::at("count", "give `passes` or `count`, not both"));
        }
        OptionError::unless_positive("passes", self.passes.unwrap_or(1))?;
        OptionError::unless_positive("count", self.count.unwrap_or(1))?;
        check_folder(self.folder.as_deref())?;
        self.size.as_mut().map_or(Ok(()), |sizes| sizes.resolve("size", folder))
    }

    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.needs_mounted()
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        let mut draws = session.draws();
        session.file_workload(|files| {
            let mut ids = files.existing(self.folder.as_deref())?;
            let each_pass = ids.len() as u64;
            let count = self.count.unwrap_or(each_pass.saturating_mul(self.passes.unwrap_or(1)));
            files.settle()?;
            for index in (0..count).map(|number| (number % each_pass) as usize) {
                if index == 0 && self.order == Order::Random {
                    draws.shuffle(&mut ids);
                }
                self.read(files, ids[index], &mut draws)?;
                files.end_operation()?;
            }
            Ok(())
        })
    }
}
