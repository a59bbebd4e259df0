//! Looks up, lists, adds and removes directory entries.

use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path};
use std::time::SystemTime;

use super::inodes;
use crate::error::{Error, Result};
use crate::format::entry::{self, Entry, MAX_NAME};
use crate::format::inode::{Attributes, Ino, Kind};
use crate::format::key::Item;
use crate::store::{Editor, Tree};

/// The result of searching a directory for a name.
pub(super) enum Search {
    Found(Entry),
    /// The name is not there. It would go at this position, unless all of its positions are taken.
    Absent(Option<u64>),
}

impl Search {
    pub(super) fn entry(self) -> Result<Entry> {
        match self {
            Self::Found(entry) => Ok(entry),
            Self::Absent(_) => Err(Error::NotFound),
        }
    }

    pub(super) fn free_position(self) -> Result<u64> {
        match self {
            Self::Found(_) => Err(Error::Exists),
            Self::Absent(position) => position.ok_or(Error::NoSpace),
        }
    }
}

fn find_directory(tree: &mut Tree, ino: Ino) -> Result<Attributes> {
    let directory = inodes::find(tree, ino)?;
    if directory.kind == Kind::Directory { Ok(directory) } else { Err(Error::NotADirectory) }
}

pub(super) fn search(tree: &mut Tree, directory: Ino, name: &[u8]) -> Result<Search> {
    if find_directory(tree, directory)?.links == 0 {
        return Err(Error::NotFound);
    } else if name.len() > MAX_NAME {
        return Err(Error::NameTooLong);
    } else if !entry::is_valid_name(name) {
        return Err(Error::Invalid(
            "a name must not be empty, `.` or `..`, nor hold `/` or a zero",
        ));
    }
    let mut positions = entry::positions(name);
    let keys = Item::Entry.key(directory, *positions.start()).up_to(*positions.end());
    let mut bucket =
        tree.collect(keys, usize::MAX, |key, value| Entry::decode(key.offset, value))?;
    Ok(match bucket.iter().position(|entry| entry.name == name) {
        Some(index) => Search::Found(bucket.swap_remove(index)),
        None => Search::Absent(positions.find(|&at| bucket.iter().all(|entry| entry.cookie != at))),
    })
}

pub fn lookup(tree: &mut Tree, directory: Ino, name: &[u8]) -> Result<Attributes> {
    let ino = match name {
        b"." => find_directory(tree, directory)?.ino,
        b".." => find_directory(tree, directory)?.parent,
        _ => search(tree, directory, name)?.entry()?.ino,
    };
    inodes::get(tree, ino)
}

pub fn resolve(tree: &mut Tree, path: &Path) -> Result<Ino> {
    let mut names = path.components().filter(|part| *part != Component::RootDir);
    names.try_fold(Ino::ROOT, |at, name| Ok(lookup(tree, at, name.as_os_str().as_bytes())?.ino))
}

/// Returns up to `limit` entries after the one with `cookie`.
pub fn list(tree: &mut Tree, directory: Ino, cookie: u64, limit: usize) -> Result<Vec<Entry>> {
    find_directory(tree, directory)?;
    let keys = Item::Entry.key(directory, cookie.saturating_add(1)).onwards();
    tree.collect(keys, limit, |key, value| Entry::decode(key.offset, value))
}

/// Checks that `entry` may be removed by a caller that expects a directory, or one that does not.
pub(super) fn check_removable(tree: &mut Tree, entry: &Entry, as_directory: bool) -> Result<()> {
    match (inodes::get(tree, entry.ino)?.kind == Kind::Directory, as_directory) {
        (true, false) => Err(Error::IsADirectory),
        (false, true) => Err(Error::NotADirectory),
        (true, true) if !list(tree, entry.ino, 0, 1)?.is_empty() => Err(Error::NotEmpty),
        _ => Ok(()),
    }
}

/// Adds an entry, and counts it in the directory's size, which is the number of its entries.
pub(super) fn add_entry(
    now: SystemTime,
    editor: &mut Editor,
    directory: Ino,
    entry: &Entry,
) -> Result<()> {
    editor.put(Item::Entry.key(directory, entry.cookie), &entry.encode())?;
    inodes::edit(now, editor, directory, |directory| {
        directory.size += 1;
        directory.links = directory.links.saturating_add((entry.kind == Kind::Directory).into());
        directory.modified = now;
    })
    .map(drop)
}

pub(super) fn remove_entry(
    now: SystemTime,
    editor: &mut Editor,
    directory: Ino,
    entry: &Entry,
) -> Result<()> {
    editor.remove(Item::Entry.key(directory, entry.cookie))?;
    inodes::edit(now, editor, directory, |directory| {
        directory.size = directory.size.saturating_sub(1);
        directory.links = directory.links.saturating_sub((entry.kind == Kind::Directory).into());
        directory.modified = now;
    })
    .map(drop)
}
