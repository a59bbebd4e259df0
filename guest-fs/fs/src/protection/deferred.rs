//! The groups whose parity is out of date: the first of the coding paper's two phases.
//!
//! A change to a group marks it as deferred. Its old parity stays, and so do the replaced sectors,
//! as shadows. Whatever could be rebuilt before the change therefore still can, and a commit may
//! happen at any point. Encoding comes later, and frees both.

use std::collections::BTreeMap;
use std::ops::{Range, RangeBounds};

use rangemap::RangeSet;

use crate::data::DataWriter;
use crate::error::Result;
use crate::format::inode::Ino;
use crate::format::key::Table;
use crate::format::protection::{Deferred, Group, SHADOW};
use crate::store::{Editor, Tree};

/// How much an attempt to encode a group may cost.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effort {
    /// It may read nothing from the drive.
    CacheOnly,
    /// It may read from the drive.
    Read,
    /// It may also read sectors that an earlier attempt found to be lost.
    RetryLost,
}

/// A file, and the first sector of one of its groups.
pub type GroupKey = (Ino, u64);

/// The keys of all the groups of one file.
pub fn groups_of(ino: Ino) -> Range<GroupKey> {
    (ino, 0)..(ino, SHADOW)
}

struct Entry {
    mark: Deferred,
    /// Attempts with less effort than this are known to fail. It is not stored on the drive.
    min_effort: Effort,
}

/// The tree's table of deferred groups, indexed in memory.
pub struct DeferredGroups {
    groups: BTreeMap<GroupKey, Entry>,
    parity_blocks: u64,
}

impl DeferredGroups {
    pub(super) fn load(tree: &mut Tree) -> Result<Self> {
        let codes = tree.superblock().codes;
        let marks = tree.collect(Table::Deferred.all(), usize::MAX, |key, value| {
            Deferred::decode(key, value, &codes)
        })?;
        let mut loaded = Self { groups: BTreeMap::new(), parity_blocks: 0 };
        marks.into_iter().for_each(|mark| loaded.index(mark));
        Ok(loaded)
    }

    pub fn count(&self) -> usize {
        self.groups.len()
    }

    /// The blocks of parity that encoding all of them may take.
    pub fn parity_blocks(&self) -> u64 {
        self.parity_blocks
    }

    pub fn get(&self, ino: Ino, group: Group) -> Option<&Deferred> {
        self.groups.get(&(ino, group.first)).map(|entry| &entry.mark)
    }

    /// The groups among `keys` that are worth an attempt with `effort`.
    pub fn encodable(
        &self,
        keys: impl RangeBounds<GroupKey>,
        effort: Effort,
    ) -> impl Iterator<Item = &Deferred> + Clone {
        let entries = self.groups.range(keys).map(|(_, entry)| entry);
        entries.filter(move |entry| entry.min_effort <= effort).map(|entry| &entry.mark)
    }

    /// All the groups among `keys`.
    pub fn range(&self, keys: impl RangeBounds<GroupKey>) -> impl Iterator<Item = &Deferred> {
        self.groups.range(keys).map(|(_, entry)| &entry.mark)
    }

    /// Records that the group needs at least `effort`, until it next changes.
    pub fn set_min_effort(&mut self, ino: Ino, group: Group, effort: Effort) {
        self.groups.entry((ino, group.first)).and_modify(|entry| entry.min_effort = effort);
    }

    /// Call this before `span`, which lies within the data of `group`, is replaced or freed. It
    /// marks the group, and turns the sectors that its parity covers into shadows.
    pub fn preserve(
        &mut self,
        data: &mut DataWriter<'_>,
        ino: Ino,
        group: Group,
        span: &Range<u64>,
    ) -> Result<()> {
        let mut changed = match self.get(ino, group) {
            Some(mark) => mark.changed.clone(),
            None => {
                let parity = data.reader().locate(ino, group.parity())?;
                parity.iter().any(|sector| !sector.is_hole()).then(RangeSet::new)
            }
        };
        if let Some(changed) = &mut changed {
            changed.gaps(span).try_for_each(|covered| data.renumber(ino, covered, SHADOW))?;
            changed.insert(span.clone());
        }
        self.mark(data.editor(), ino, group, changed)
    }

    /// Marks a group as having no usable parity.
    pub fn invalidate(&mut self, editor: &mut Editor, ino: Ino, group: Group) -> Result<()> {
        self.mark(editor, ino, group, None)
    }

    pub fn unmark(&mut self, editor: &mut Editor, ino: Ino, group: Group) -> Result<()> {
        let Some(Entry { mark, .. }) = self.groups.remove(&(ino, group.first)) else {
            return Ok(());
        };
        self.parity_blocks -= mark.group.code.parities();
        editor.remove(mark.key())
    }

    fn mark(
        &mut self,
        editor: &mut Editor,
        ino: Ino,
        group: Group,
        changed: Option<RangeSet<u64>>,
    ) -> Result<()> {
        let old = self.get(ino, group);
        let next_number = || self.range(..).map(|mark| mark.number + 1).max().unwrap_or(0);
        let number = old.map_or_else(next_number, |old| old.number);
        let mark = Deferred { number, ino, group, changed };
        if old != Some(&mark) {
            editor.put(mark.key(), &mark.encode())?;
        }
        self.index(mark);
        Ok(())
    }

    fn index(&mut self, mark: Deferred) {
        let (key, parities) = ((mark.ino, mark.group.first), mark.group.code.parities());
        if self.groups.insert(key, Entry { mark, min_effort: Effort::CacheOnly }).is_none() {
            self.parity_blocks += parities;
        }
    }
}
