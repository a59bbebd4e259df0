//! `large_file`: one phase of the large-file benchmark of Rosenblum and Ousterhout's LFS.

use std::path::Path;

use serde::{Deserialize, Serialize};
use smrlab_units::Bytes;

use crate::choices::{Pattern, Syncing};
use crate::draws::Draws;
use crate::files::{Handle, Opening};
use crate::ledger::UNIT;
use crate::session::Session;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

const FOLDER: &str = "large";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LargeFile {
    pattern: Pattern,
    /// A step goes on with the file of this size, if an earlier one has made it.
    size: Bytes,
    request: Bytes,
    /// By default, as many requests as the file has room for.
    count: Option<u64>,
    sync: Syncing,
}

impl Default for LargeFile {
    fn default() -> Self {
        let (size, request) = (Bytes::mib(100), Bytes::kib(64));
        Self { pattern: Pattern::SequentialWrite, size, request, count: None, sync: Syncing::End }
    }
}

impl LargeFile {
    fn places(&self) -> u64 {
        self.size.0.div_ceil(self.request.0)
    }

    fn request(&self, file: &mut Handle, number: u64, draws: &mut Draws) -> Result<(), StepError> {
        let places = self.places();
        let place = if self.pattern.is_random() { draws.below(places) } else { number % places };
        let start = self.request * place;
        let end = self.size.min(start + self.request);
        match self.pattern.writes(None, draws) {
            true if start == file.known().size => file.append(end - start),
            true => file.overwrite(start.0..end.0),
            false => file.read(start.0..end.0),
        }
    }
}

impl Action for LargeFile {
    fn resolve(&mut self, _: &Path) -> Result<(), OptionError> {
        for (key, size) in [("size", self.size), ("request", self.request)] {
            if size.0 == 0 || !size.0.is_multiple_of(UNIT) {
                return Err(OptionError::at(key, format!("`{key}` must be a multiple of {UNIT}B")));
            }
        }
        OptionError::unless_positive("count", self.count.unwrap_or(1))
    }

    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.needs_mounted()
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        let mut draws = session.draws();
        session.file_workload(|files| {
            let is_whole = |size, kept| size == self.size && kept == self.size;
            let made = files
                .select(|it| it.folder == FOLDER && it.must_exist && is_whole(it.size, it.kept));
            let id = match (made.last(), self.pattern) {
                (Some(&id), _) => id,
                (None, Pattern::SequentialWrite) => files.create(FOLDER, Bytes(0))?,
                (None, _) => files.create(FOLDER, self.size)?,
            };
            files.settle()?;
            // Opened like this, the file leaves every cache.
            files.with_file(id, Opening::ReadUncached, |_| Ok(()))?;
            let (opening, syncing) = match self.pattern.only_reads() {
                true => (Opening::Read, Syncing::Never),
                false => (Opening::Write, self.sync),
            };
            let count = self.count.unwrap_or(self.places());
            let batch = if let Syncing::Every(interval) = syncing { interval } else { count };
            for first in (0..count).step_by(batch as usize) {
                let last = count.min(first.saturating_add(batch)) - 1;
                files.with_file(id, opening, |file| {
                    for number in first..last {
                        self.request(file, number, &mut draws)?;
                        file.end_operation()?;
                    }
                    self.request(file, last, &mut draws)
                })?;
                if syncing.is_due_after(last + 1 - first) {
                    files.sync()?;
                }
                files.end_operation()?;
            }
            files.finish(syncing)
        })
    }
}
