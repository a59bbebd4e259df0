//! Moves a name, in one change.

use std::collections::BTreeSet;
use std::time::SystemTime;

use super::directories::{Search, add_entry, check_removable, remove_entry, search};
use super::inodes;
use super::links::drop_link;
use crate::error::{Error, Result, damaged};
use crate::format::entry::Entry;
use crate::format::inode::{Ino, Kind};
use crate::store::{Editor, Tree};

/// What happens to a file that already has the new name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rename {
    /// It loses the name.
    Replace,
    /// It keeps the name, and the rename fails.
    NoReplace,
    /// It gets the old name. The rename fails if there is no such file.
    Exchange,
}

/// A checked rename.
pub struct Move {
    from: Ino,
    to: Ino,
    old: Entry,
    new: Entry,
    /// The entry that has the new name now.
    displaced: Option<Entry>,
    how: Rename,
}

impl Move {
    /// Returns `None` if both names are of the same file, in which case POSIX says to do nothing.
    pub fn check(
        tree: &mut Tree,
        (from, old_name): (Ino, &[u8]),
        (to, new_name): (Ino, &[u8]),
        how: Rename,
    ) -> Result<Option<Self>> {
        let old = search(tree, from, old_name)?.entry()?;
        let (cookie, displaced) = match (search(tree, to, new_name)?, how) {
            (Search::Found(_), Rename::NoReplace) => return Err(Error::Exists),
            (Search::Found(entry), _) if entry.ino == old.ino => return Ok(None),
            (Search::Found(entry), _) => (entry.cookie, Some(entry)),
            (Search::Absent(_), Rename::Exchange) => return Err(Error::NotFound),
            (absent, _) => (absent.free_position()?, None),
        };
        check_no_loop(tree, &old, to)?;
        match &displaced {
            Some(entry) if how == Rename::Exchange => check_no_loop(tree, entry, from)?,
            Some(entry) => check_removable(tree, entry, old.kind == Kind::Directory)?,
            None => {}
        }
        let new = Entry { name: new_name.to_vec(), cookie, ..old };
        Ok(Some(Self { from, to, old, new, displaced, how }))
    }

    /// Whether it adds a key to the tree. If it does not, it works on a full filesystem.
    pub fn grows_tree(&self) -> bool {
        self.displaced.is_none()
    }

    /// Returns the displaced inode if it has become an orphan.
    pub fn apply(self, now: SystemTime, editor: &mut Editor) -> Result<Option<Ino>> {
        let Self { from, to, old, new, displaced, how } = self;
        remove_entry(now, editor, from, &old)?;
        displaced.iter().try_for_each(|entry| remove_entry(now, editor, to, entry))?;
        move_into(now, editor, to, &new)?;
        match displaced {
            Some(Entry { ino, kind, .. }) if how == Rename::Exchange => {
                move_into(now, editor, from, &Entry { ino, kind, ..old }).map(|()| None)
            }
            Some(entry) => drop_link(now, editor, entry.ino),
            None => Ok(None),
        }
    }
}

fn move_into(now: SystemTime, editor: &mut Editor, directory: Ino, entry: &Entry) -> Result<()> {
    add_entry(now, editor, directory, entry)?;
    inodes::edit(now, editor, entry.ino, |moved| {
        if moved.kind == Kind::Directory {
            moved.parent = directory;
        }
    })
    .map(drop)
}

fn check_no_loop(tree: &mut Tree, moved: &Entry, mut destination: Ino) -> Result<()> {
    let mut seen = BTreeSet::new();
    while moved.kind == Kind::Directory && destination != Ino::ROOT {
        if destination == moved.ino {
            return Err(Error::Invalid("a directory cannot be moved into itself"));
        } else if !seen.insert(destination) {
            return Err(damaged(format!("{destination} is its own ancestor")));
        }
        destination = inodes::get(tree, destination)?.parent;
    }
    Ok(())
}
