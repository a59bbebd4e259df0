//! The operations behind a failure, and the search for fewer that fail too.

use std::collections::{BTreeSet, HashSet};

use super::model::{Model, Rules};
use super::operation::{Op, split};
use super::script;
use crate::Step;
use crate::actions::file_ops::FileOps;
use crate::oracle::Case;

/// Operations that a `file_ops` step has carried out in one directory.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FileOpsSequence {
    directory: String,
    rules: Rules,
    ops: Vec<Op>,
}

impl FileOpsSequence {
    pub(crate) fn of(case: &Case) -> Self {
        Self { directory: case.directory(), rules: case.rules, ops: case.ops.clone() }
    }

    /// The operations, as the option `list` takes them.
    pub fn lines(&self) -> Vec<String> {
        self.ops.iter().map(Op::to_string).collect()
    }

    /// The operations as shell commands, for an empty directory that has been synced.
    pub fn script(&self) -> Vec<String> {
        script::lines(&self.ops)
    }

    /// The step that carries out just these operations.
    pub fn step(&self) -> Step {
        Step::FileOps(FileOps::listing(self.ops.clone(), self.rules))
    }

    /// Whether `complaint` says that a file of these operations is not as expected.
    pub fn is_named_in(&self, complaint: &str) -> bool {
        complaint.starts_with(&self.directory) && complaint.contains(": expected ")
    }

    /// Removes operations for as long as the rest still `fails`, and until removing any one more
    /// would pass. `complaint` is what `verify` said of these, and tells which to try first.
    pub fn shrink<E>(
        &self,
        complaint: &str,
        mut fails: impl FnMut(&Self) -> Result<bool, E>,
    ) -> Result<Self, E> {
        let (mut best, mut tried) = (self.clone(), HashSet::from([self.lines()]));
        let mut attempt = |best: &mut Self, candidate: Self| {
            let is_better = tried.insert(candidate.lines()) && fails(&candidate)?;
            if is_better {
                *best = candidate;
            }
            Ok(is_better)
        };
        for guess in self.guesses(complaint) {
            if attempt(&mut best, guess)? {
                break;
            }
        }
        let mut size = best.ops.len().div_ceil(2);
        while size > 0 {
            let (mut end, mut has_shrunk) = (best.ops.len(), false);
            // Going backwards, a removal seldom takes with it operations that were found needed.
            while end > 0 {
                let removed = end.saturating_sub(size)..end;
                let candidate = best.keeping(|index| !removed.contains(&index));
                has_shrunk |= attempt(&mut best, candidate)?;
                end = removed.start.min(best.ops.len());
            }
            size = if size == 1 { has_shrunk.into() } else { size.div_ceil(2) };
        }
        Ok(best)
    }

    /// The operations that are `wanted`, without those that are then impossible.
    fn keeping(&self, wanted: impl Fn(usize) -> bool) -> Self {
        let mut model = Model::new(self.rules);
        let kept = self.ops.iter().enumerate().filter(|(index, _)| wanted(*index));
        let ops = kept.map(|(_, op)| op).filter(|op| model.apply(op).is_ok()).cloned().collect();
        Self { ops, ..self.clone() }
    }

    /// Small sequences that are likely to fail, smallest first. In a guest each attempt takes a
    /// boot, so a good guess saves minutes.
    fn guesses(&self, complaint: &str) -> Vec<Self> {
        let prefix = format!("{}/", self.directory);
        let named = complaint.split_once(&prefix).and_then(|(_, rest)| rest.split_once(':'));
        let Some((path, _)) = named else { return Vec::new() };
        // For each operation, the nodes at its paths, and the directories that hold those.
        let (mut model, mut touched, mut suspects) =
            (Model::new(self.rules), vec![], BTreeSet::new());
        for op in &self.ops {
            let at = |model: &Model, paths: &[&str]| -> BTreeSet<_> {
                paths.iter().filter_map(|path| model.node_at(path)).collect()
            };
            let paths = op.paths();
            let mut nodes = at(&model, &paths);
            let parents = at(&model, &paths.iter().map(|path| split(path).0).collect::<Vec<_>>());
            let _ = model.apply(op);
            nodes.extend(at(&model, &paths));
            suspects.extend(model.node_at(path));
            touched.push((nodes, parents));
        }
        // What a kept operation works on or in has to be made, and moved into place, too.
        let mut needed = suspects.clone();
        for (op, (nodes, parents)) in self.ops.iter().zip(&touched).rev() {
            if !nodes.is_disjoint(&needed) && !op.is_sync() {
                needed.extend(parents);
            }
        }
        let quoted = |index: usize| complaint.contains(&format!("(operation {})", index + 1));
        let names = |index: usize| {
            let op = &self.ops[index];
            matches!(op, Op::Create(_) | Op::Mkdir(_) | Op::Link { .. } | Op::Rename { .. })
        };
        let is_needed = |index: usize| !touched[index].0.is_disjoint(&needed);
        vec![
            self.keeping(|index| quoted(index) || names(index) && is_needed(index)),
            self.keeping(|index| quoted(index) || is_needed(index) || self.ops[index] == Op::Sync),
        ]
    }
}
