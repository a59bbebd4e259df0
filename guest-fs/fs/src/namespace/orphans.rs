//! The list of orphans, and the count of references to open files.
//!
//! Freeing the blocks of a deleted or truncated file may take many commits, and a deleted file may
//! stay open. Meanwhile the inode is listed as an orphan, so that the mount after a power cut can
//! finish the job.

use std::collections::{BTreeMap, BTreeSet};

use crate::error::Result;
use crate::format::inode::Ino;
use crate::format::key::{Item, Table};
use crate::store::{Editor, Tree};

/// The inodes that callers hold, and that must therefore outlive their names.
#[derive(Default)]
pub struct Holds {
    counts: BTreeMap<Ino, u64>,
    /// Those that have never had a name. Unlike a deleted file, they may get one.
    unnamed: BTreeSet<Ino>,
}

impl Holds {
    pub fn hold(&mut self, ino: Ino) {
        *self.counts.entry(ino).or_default() += 1;
    }

    /// Returns whether that dropped the last hold on the inode.
    pub fn release(&mut self, ino: Ino, times: u64) -> bool {
        let Some(holds) = self.counts.get_mut(&ino) else { return false };
        *holds = holds.saturating_sub(times);
        if *holds > 0 {
            return false;
        }
        self.unnamed.remove(&ino);
        self.counts.remove(&ino).is_some()
    }

    pub fn hold_unnamed(&mut self, ino: Ino) {
        self.hold(ino);
        self.unnamed.insert(ino);
    }

    pub fn is_unnamed(&self, ino: Ino) -> bool {
        self.unnamed.contains(&ino)
    }

    pub fn note_named(&mut self, ino: Ino) {
        self.unnamed.remove(&ino);
    }

    pub fn contains(&self, ino: Ino) -> bool {
        self.counts.contains_key(&ino)
    }
}

pub fn add(editor: &mut Editor, ino: Ino) -> Result<()> {
    editor.put(Table::Orphan.key(ino.0), &[])
}

pub fn remove(editor: &mut Editor, ino: Ino) -> Result<()> {
    editor.remove(Table::Orphan.key(ino.0))
}

pub fn contains(tree: &mut Tree, ino: Ino) -> Result<bool> {
    let key = Table::Orphan.key(ino.0);
    Ok(!tree.keys(key..=key, 1)?.is_empty())
}

pub fn all(tree: &mut Tree) -> Result<Vec<Ino>> {
    tree.collect(Table::Orphan.all(), usize::MAX, |key, _| Ok(Ino(key.offset)))
}

/// Removes up to `limit` items of an orphan that has no blocks, and the inode itself once they are
/// all gone. Returns whether it is done.
pub fn erase_some(editor: &mut Editor, ino: Ino, limit: usize) -> Result<bool> {
    let keys = editor.keys(Item::Target.key(ino, 0)..=*Item::Xattr.all(ino).end(), limit)?;
    let is_done = keys.len() < limit;
    keys.into_iter().try_for_each(|key| editor.remove(key))?;
    if is_done {
        editor.remove(Item::Inode.key(ino, 0))?;
        remove(editor, ino)?;
        let inodes = &mut editor.superblock_mut().inodes;
        *inodes = inodes.saturating_sub(1);
    }
    Ok(is_done)
}
