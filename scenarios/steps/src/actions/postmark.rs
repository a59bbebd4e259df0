//! `postmark`: the workload of Katcher's PostMark, a mail server's many short-lived files.

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::Bytes;

use crate::context::StepContext;
use crate::files::{Files, OpenMode};
use crate::options::SyncPolicy;
use crate::oracle::FileId;
use crate::rng::Rng;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

/// Katcher's PostMark: creates a pool of small files, runs transactions on them, and deletes them.
/// The defaults are PostMark's own.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Postmark {
    /// The number of files in the initial pool.
    files: u64,
    /// The number of transactions. Each reads or appends to a file, and then creates or deletes
    /// one.
    transactions: u64,
    /// The minimum size of a new file.
    smallest: Bytes,
    /// The maximum size of a file.
    largest: Bytes,
    /// The number of folders that the files are spread over.
    folders: u64,
    /// Whether to skip the last phase, which deletes every file, so that there is something to
    /// verify.
    keep: bool,
    /// When the filesystem is synced.
    sync: SyncPolicy,
}

impl Default for Postmark {
    fn default() -> Self {
        Self {
            files: 500,
            transactions: 500,
            smallest: Bytes(500),
            largest: Bytes(10_000),
            folders: 1,
            keep: false,
            sync: SyncPolicy::End,
        }
    }
}

impl Postmark {
    fn create(&self, files: &mut Files, rng: &mut Rng) -> Result<FileId, StepError> {
        let size = self.smallest + Bytes(rng.below((self.largest - self.smallest + Bytes(1)).0));
        files.create(&format!("postmark/d{}", rng.below(self.folders)), size)
    }

    /// Reads a file or appends to one, and then creates a file or deletes one.
    fn transact(
        &self,
        files: &mut Files,
        pool: &mut Vec<FileId>,
        rng: &mut Rng,
    ) -> Result<(), StepError> {
        let id = pool[rng.index(pool.len())];
        let headroom = self.largest - files.get(id).size;
        if rng.below(2) == 0 {
            files.read(id, OpenMode::Read)?;
        } else if headroom > Bytes(0) {
            let length = Bytes(1 + rng.below(headroom.0));
            files.with_file(id, OpenMode::Write, |file| file.append(length))?;
        }
        if rng.below(2) == 0 || pool.len() == 1 {
            pool.push(self.create(files, rng)?);
            Ok(())
        } else {
            files.delete(pool.swap_remove(rng.index(pool.len())))
        }
    }
}

impl Action for Postmark {
    fn resolve(&mut self, _: &Path) -> Result<(), OptionError> {
        if self.smallest > self.largest {
            let message = format!("{} is more than `largest`, {}", self.smallest, self.largest);
            return Err(OptionError::at("smallest", message));
        }
        OptionError::require_positive("files", self.files)?;
        OptionError::require_positive("folders", self.folders)
    }

    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.needs_mounted()
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        let (mut rng, mut pool) = (context.rng(), Vec::new());
        context.file_workload(|files| {
            for _ in 0..self.files {
                pool.push(self.create(files, &mut rng)?);
                files.end_change(self.sync)?;
            }
            for _ in 0..self.transactions {
                self.transact(files, &mut pool, &mut rng)?;
                files.end_change(self.sync)?;
            }
            for id in pool.into_iter().filter(|_| !self.keep) {
                files.delete(id)?;
                files.end_change(self.sync)?;
            }
            files.finish(self.sync)
        })
    }
}
