//! The test oracle: what the workloads wrote, and how much of it must survive a power cut.
//!
//! The oracle stores no data. Data is generated from the seed (`pattern`), so it is enough to know
//! which writes may be the last one to each byte (`stamps`).
//!
//! Saved crash states contain a serialized oracle, so its serialized names must not change.

mod file_ops;
mod files;
mod pattern;
mod stamps;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};
use smrlab_units::{Seed, Time};

use self::file_ops::Cases;
pub(crate) use self::file_ops::{Case, CaseChange};
pub(crate) use self::files::{File, FileChange, FileId, FileTable, Heat};
pub(crate) use self::pattern::{Content, UNIT};
pub(crate) use self::stamps::{Stamps, Written};

/// The expected contents of the drive. The orchestrator carries it from one boot to the next.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Oracle {
    state: State,
    history: Option<History>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct State {
    seed: Seed,
    /// The seed of further workloads, if it is not the one that the data is generated from.
    #[serde(default)]
    workload_seed: Option<Seed>,
    seeds_given: u64,
    files: FileTable,
    /// The writes to the block-level target, by byte offset.
    blocks: Stamps,
    /// Whether that target is an array.
    has_array: bool,
    #[serde(default, skip_serializing_if = "Cases::is_unused")]
    cases: Cases,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct History {
    start: State,
    changes: Vec<(Time, Change)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Change {
    File(FileId, FileChange),
    Heat(Heat),
    #[serde(rename = "FilesPromised")]
    FilesSynced,
    Blocks(Written),
    #[serde(rename = "BlocksPromised")]
    BlocksSynced,
    /// The drive was formatted, so nothing on it is expected any more.
    Erased,
    ArrayMade,
    PowerCut,
    Case(CaseChange),
}

impl State {
    fn apply(&mut self, change: Change) {
        match change {
            Change::File(id, change) => self.files.apply(id, change),
            Change::Heat(heat) => self.files.heat = heat,
            Change::FilesSynced => {
                self.files.mark_synced();
                self.cases.mark_synced();
            }
            Change::Case(change) => self.cases.apply(change),
            Change::Blocks(written) => self.blocks.write(written, None),
            Change::BlocksSynced => self.blocks.mark_synced(),
            Change::Erased => {
                self.files.erase();
                self.blocks.erase();
                self.cases.all.clear();
                self.has_array = false;
            }
            Change::ArrayMade => self.has_array = true,
            Change::PowerCut => {
                self.files.cut_power();
                self.blocks.cut_power();
                self.cases.cut_power();
            }
        }
    }
}

impl Oracle {
    pub(crate) fn new(seed: Seed) -> Self {
        let (files, blocks, has_array, cases) = Default::default();
        let state =
            State { seed, workload_seed: None, seeds_given: 0, files, blocks, has_array, cases };
        Self { state, history: None }
    }

    /// This oracle for another run, which expects the same data but draws workloads from `seed`.
    #[must_use]
    pub fn reseeded(self, seed: Seed) -> Self {
        Self { state: State { workload_seed: Some(seed), ..self.state }, history: None }
    }

    pub(crate) fn keep_history(&mut self) {
        self.history = Some(History { start: self.state.clone(), changes: Vec::new() });
    }

    /// The oracle as it was at model time `cut`, which must be after
    /// [`crate::Runner::keep_history`] was called. Later changes and syncs are treated as never
    /// having happened.
    #[must_use]
    pub fn as_of(&self, cut: Time) -> Self {
        let Some(History { start, changes }) = &self.history else { return self.clone() };
        let mut state = State { seeds_given: self.state.seeds_given, ..start.clone() };
        for (_, change) in changes.iter().take_while(|&&(at, _)| at <= cut) {
            state.apply(change.clone());
        }
        Self { state, history: None }
    }

    /// Records a change. For a sync, `at` must be no earlier than its completion. For anything else
    /// it must be no later than its start. Both rules keep [`Oracle::as_of`] from expecting too
    /// much.
    pub(crate) fn record(&mut self, at: Time, change: Change) {
        if let Some(history) = &mut self.history {
            history.changes.push((at, change.clone()));
        }
        self.state.apply(change);
    }

    pub(crate) fn note_power_cut(&mut self) {
        let latest = self.history.as_ref().and_then(|history| history.changes.last());
        self.record(latest.map_or(Time::ZERO, |&(at, _)| at), Change::PowerCut);
    }

    pub(crate) fn next_seed(&mut self) -> Seed {
        self.state.seeds_given += 1;
        self.state
            .workload_seed
            .unwrap_or(self.state.seed)
            .named("workload")
            .with(self.state.seeds_given)
    }

    /// The seed for the filesystem's strategies. It uses up no workload's seed.
    pub(crate) fn mount_seed(&self) -> Seed {
        self.state.seed.named("mount")
    }

    pub(crate) fn files(&self) -> &FileTable {
        &self.state.files
    }

    pub(crate) fn blocks(&self) -> &Stamps {
        &self.state.blocks
    }

    pub(crate) fn has_array(&self) -> bool {
        self.state.has_array
    }

    pub(crate) fn file_content(&self, id: FileId) -> Content {
        Content(self.state.seed.named("file").with(id.0))
    }

    pub(crate) fn block_content(&self) -> Content {
        Content(self.state.seed.named("blocks"))
    }
}
