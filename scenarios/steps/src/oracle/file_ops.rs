//! The oracle's record of `file_ops`: the operations themselves.

use serde::{Deserialize, Serialize};
use smrlab_units::{Seed, Time};

use super::{Change, Content, Oracle};
use crate::file_ops::{FileOpsSequence, Op, Rules};

/// The operations in one directory: those of one step, or one sequence of an exhaustive step.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Case {
    /// It is never reused within a run.
    pub number: u64,
    pub seed: Seed,
    pub rules: Rules,
    /// Each sync that has returned, and each other operation that has begun.
    pub ops: Vec<Op>,
    /// No later sync promises anything, since nobody knows what the cut has left.
    pub has_lost_power: bool,
}

impl Case {
    pub fn directory(&self) -> String {
        format!("file_ops_{}", self.number)
    }

    /// Fills `buffer` with what operation number `op` writes at `offset`.
    pub fn fill(&self, op: usize, offset: u64, buffer: &mut [u8]) {
        Content(self.seed.with(op as u64)).fill(0, offset, buffer);
    }

    /// The value to which operation number `op` sets an attribute: its number, after zeroes.
    pub fn xattr_value(op: usize, length: u64) -> Vec<u8> {
        let digits = op.to_string().into_bytes().into_iter().rev().chain(std::iter::repeat(b'0'));
        let mut value: Vec<_> = digits.take(length as usize).collect();
        value.reverse();
        value
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum CaseChange {
    Begun {
        seed: Seed,
        rules: Rules,
    },
    Added(Op),
    /// The last operation has turned out to be unsupported.
    Withdrawn,
    /// A sync has returned, and a crash search should check this very moment.
    Promised,
    /// The directory is about to be removed.
    Forgotten,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Cases {
    pub all: Vec<Case>,
    begun: u64,
}

impl Cases {
    pub fn is_unused(&self) -> bool {
        self.begun == 0
    }

    /// All changes but the first kind are to the last case.
    pub(super) fn apply(&mut self, change: CaseChange) {
        match (change, self.all.last_mut()) {
            (CaseChange::Begun { seed, rules }, _) => {
                self.begun = self.begun.saturating_add(1);
                let (number, ops) = (self.begun, Vec::new());
                self.all.push(Case { number, seed, rules, ops, has_lost_power: false });
            }
            (CaseChange::Added(op), Some(case)) => case.ops.push(op),
            (CaseChange::Withdrawn, Some(case)) => drop(case.ops.pop()),
            (CaseChange::Forgotten, _) => drop(self.all.pop()),
            _ => {}
        }
    }

    pub(super) fn mark_synced(&mut self) {
        for case in self.all.iter_mut().filter(|case| !case.has_lost_power) {
            if case.ops.last().is_some_and(|last| *last != Op::Sync) {
                case.ops.push(Op::Sync);
            }
        }
    }

    pub(super) fn cut_power(&mut self) {
        self.all.iter_mut().for_each(|case| case.has_lost_power = true);
    }
}

impl Oracle {
    /// The model times at which syncs of `file_ops` have returned, since
    /// [`crate::Runner::keep_history`]. A power cut at just such a time has the most to answer for.
    pub fn promise_times(&self) -> Vec<Time> {
        let changes = self.history.iter().flat_map(|history| &history.changes);
        let promises = changes.filter(|(_, it)| matches!(it, Change::Case(CaseChange::Promised)));
        promises.map(|&(at, _)| at).collect()
    }

    /// The operations that `file_ops` carried out last, if it has run.
    pub fn last_file_ops(&self) -> Option<FileOpsSequence> {
        self.cases().last().map(FileOpsSequence::of)
    }

    pub(crate) fn cases(&self) -> &[Case] {
        &self.state.cases.all
    }
}
