//! `read_files`: reads the workloads' files from the drive, and checks them.

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::context::StepContext;
use crate::files::{BLOCK, Files, OpenMode};
use crate::options::{Order, check_folder, with_alias};
use crate::oracle::FileId;
use crate::rng::Rng;
use crate::sizes::Sizes;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

/// Reads the files that earlier workloads wrote, bypassing the caches above the drive, and checks
/// their data.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(transform = with_alias("size", "sizes"))]
pub struct ReadFiles {
    /// How many times each file is read. The default is 1.
    passes: Option<u64>,
    /// The total number of reads, as an alternative to `passes`.
    count: Option<u64>,
    /// The order in which files are read.
    #[serde(default)]
    order: Order,
    /// How much each read covers, from a random multiple of 4 KiB in the file. By default it covers
    /// the whole file.
    #[serde(alias = "sizes")]
    size: Option<Sizes>,
    /// Reads only the files in this folder, such as `age` or `postmark`.
    folder: Option<String>,
}

impl ReadFiles {
    fn read(&self, files: &mut Files, id: FileId, rng: &mut Rng) -> Result<(), StepError> {
        let Some(sizes) = &self.size else { return files.read(id, OpenMode::ReadUncached) };
        let whole = files.get(id).kept;
        let length = sizes.draw(rng).min(whole);
        let start = BLOCK * rng.below((whole - length).0 / BLOCK.0 + 1);
        files.with_file(id, OpenMode::ReadUncached, |file| file.read(start.0..(start + length).0))
    }
}

impl Action for ReadFiles {
    fn resolve(&mut self, folder: &Path) -> Result<(), OptionError> {
        if self.passes.is_some() && self.count.is_some() {
            return Err(OptionError::at("count", "give `passes` or `count`, not both"));
        }
        OptionError::require_positive("passes", self.passes.unwrap_or(1))?;
        OptionError::require_positive("count", self.count.unwrap_or(1))?;
        check_folder(self.folder.as_deref())?;
        self.size.as_mut().map_or(Ok(()), |sizes| sizes.resolve("size", folder))
    }

    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.needs_mounted()
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        let mut rng = context.rng();
        context.file_workload(|files| {
            let mut ids = files.existing(self.folder.as_deref())?;
            let each_pass = ids.len() as u64;
            let count = self.count.unwrap_or(each_pass.saturating_mul(self.passes.unwrap_or(1)));
            files.start_measuring()?;
            for index in (0..count).map(|number| (number % each_pass) as usize) {
                if index == 0 && self.order == Order::Random {
                    rng.shuffle(&mut ids);
                }
                self.read(files, ids[index], &mut rng)?;
                files.end_operation()?;
            }
            Ok(())
        })
    }
}
