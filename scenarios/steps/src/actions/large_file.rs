//! `large_file`: one phase of the large-file benchmark of Rosenblum and Ousterhout's LFS.

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::Bytes;

use crate::context::StepContext;
use crate::files::{FileHandle, OpenMode};
use crate::options::{Pattern, SyncPolicy};
use crate::oracle::UNIT;
use crate::rng::Rng;
use crate::skew::{RandomSlots, Skew};
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

const FOLDER: &str = "large";

/// One phase of the large-file benchmark of Rosenblum and Ousterhout's log-structured filesystem.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LargeFile {
    /// Whether requests read or write, and whether they are sequential or random.
    pattern: Pattern,
    /// The size of the file, a multiple of 512 bytes. If an earlier step made a file of this size,
    /// it is used again.
    size: Bytes,
    /// The size of each request, a multiple of 512 bytes.
    request: Bytes,
    /// The number of requests. The default is `size` divided by `request`.
    count: Option<u64>,
    /// Sends more requests to some parts of the file than to others. It needs a random pattern.
    #[serde(skip_serializing_if = "Option::is_none")]
    skew: Option<Skew>,
    /// When the filesystem is synced.
    sync: SyncPolicy,
}

impl Default for LargeFile {
    fn default() -> Self {
        let (size, request) = (Bytes::mib(100), Bytes::kib(64));
        Self {
            pattern: Pattern::SequentialWrite,
            size,
            request,
            count: None,
            skew: None,
            sync: SyncPolicy::End,
        }
    }
}

impl LargeFile {
    fn slots(&self) -> u64 {
        self.size.0.div_ceil(self.request.0)
    }

    fn request(
        &self,
        file: &mut FileHandle,
        number: u64,
        random: &RandomSlots,
        rng: &mut Rng,
    ) -> Result<(), StepError> {
        let slot = if self.pattern.is_random() { random.draw(rng) } else { number % self.slots() };
        let start = self.request * slot;
        let end = self.size.min(start + self.request);
        match self.pattern.writes(None, rng) {
            true if start == file.expected().size => file.append(end - start),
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
        if self.skew.is_some() && !self.pattern.is_random() {
            return Err(OptionError::at("skew", "`skew` needs a random pattern"));
        }
        Skew::check(self.skew)?;
        OptionError::require_positive("count", self.count.unwrap_or(1))
    }

    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        state.needs_mounted()
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        let (mut rng, random) = (context.rng(), RandomSlots::new(self.slots(), self.skew));
        context.file_workload(|files| {
            let id = match (files.find_whole(FOLDER, self.size), self.pattern) {
                (Some(id), _) => id,
                (None, Pattern::SequentialWrite) => files.create(FOLDER, Bytes(0))?,
                (None, _) => files.create(FOLDER, self.size)?,
            };
            files.start_measuring()?;
            // Opening the file in this mode evicts it from every cache.
            files.with_file(id, OpenMode::ReadUncached, |_| Ok(()))?;
            let (mode, policy) = match self.pattern.only_reads() {
                true => (OpenMode::Read, SyncPolicy::Never),
                false => (OpenMode::Write, self.sync),
            };
            let count = self.count.unwrap_or(self.slots());
            let batch = if let SyncPolicy::Every(interval) = policy { interval } else { count };
            for first in (0..count).step_by(batch as usize) {
                let last = count.min(first.saturating_add(batch)) - 1;
                files.with_file(id, mode, |file| {
                    for number in first..last {
                        self.request(file, number, &random, &mut rng)?;
                        file.end_operation()?;
                    }
                    self.request(file, last, &random, &mut rng)
                })?;
                if policy.is_due_after(last + 1 - first) {
                    files.sync()?;
                }
                files.end_operation()?;
            }
            files.finish(policy)
        })
    }
}
