//! `postmark`: the workload of Katcher's PostMark, a mail server's many short-lived files.

use std::path::Path;

use serde::{Deserialize, Serialize};
use smrlab_units::Bytes;

use crate::choices::Syncing;
use crate::draws::Draws;
use crate::files::{Files, Opening};
use crate::ledger::FileId;
use crate::session::Session;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

/// The defaults are PostMark's own.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Postmark {
    files: u64,
    transactions: u64,
    smallest: Bytes,
    largest: Bytes,
    folders: u64,
    /// Leaves out PostMark's last phase, which deletes every file.
    keep: bool,
    sync: Syncing,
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
            sync: Syncing::End,
        }
    }
}

impl Postmark {
    fn create(&self, files: &mut Files, draws: &mut Draws) -> Result<FileId, StepError> {
        let size = self.smallest + Bytes(draws.below((self.largest - self.smallest + Bytes(1)).0));
        files.create(&format!("postmark/d{}", draws.below(self.folders)), size)
    }

    /// Reads a file or appends to one, and then creates a file or deletes one.
    fn transact(
        &self,
        files: &mut Files,
        pool: &mut Vec<FileId>,
        draws: &mut Draws,
    ) -> Result<(), StepError> {
        let id = pool[draws.index(pool.len())];
        let room = self.largest - files.get(id).size;
        if draws.below(2) == 0 {
            files.read(id, Opening::Read)?;
        } else if room > Bytes(0) {
            let length = Bytes(1 + draws.below(room.0));
            files.with_file(id, Opening::Write, |file| file.append(length))?;
        }
        if draws.below(2) == 0 || pool.len() == 1 {
            pool.push(self.create(files, draws)?);
            Ok(())
        } else {
            files.delete(pool.swap_remove(draws.index(pool.len())))
        }
    }
}

impl Action for Postmark {
    fn resolve(&mut self, _: &Path) -> Result<(), OptionError> {
        if self.smallest > self.largest {
            let message = format!("{} is more than `largest`, {}", self.smallest, self.largest);
            return Err(OptionError::at("smallest", message));
        }
        OptionError::unless_positive("files", self.files)?;
        OptionError::unless_positive("folders", self.folders)
    }

    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.needs_mounted()
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        let (mut draws, mut pool) = (session.draws(), Vec::new());
        session.file_workload(|files| {
            for _ in 0..self.files {
                pool.push(self.create(files, &mut draws)?);
                files.end_change(self.sync)?;
            }
            for _ in 0..self.transactions {
                self.transact(files, &mut pool, &mut draws)?;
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
