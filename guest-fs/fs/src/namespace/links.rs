//! Creates files, and adds and removes their names.

use std::time::SystemTime;

use smrlab_codes::Class;

use super::directories::{add_entry, check_removable, remove_entry, search};
use super::inodes;
use super::orphans::{self, Holds};
use crate::error::{Error, Result};
use crate::format::entry::Entry;
use crate::format::inode::{Access, Attributes, Ino, Kind};
use crate::format::key::Item;
use crate::format::node::MAX_VALUE;
use crate::store::{Editor, Tree};

const SET_GROUP_ID: u16 = 0o2000;
/// `PATH_MAX`, less the zero that ends a path.
const MAX_TARGET: usize = 4095;

/// What the creator of a file chooses about it.
#[derive(Debug, Clone, Copy)]
pub struct NewFile<'a> {
    kind: Kind,
    access: Access,
    device: u32,
    target: &'a [u8],
}

impl<'a> NewFile<'a> {
    /// Any kind of file except a symbolic link. `device` is for device files.
    pub fn node(kind: Kind, access: Access, device: u32) -> Result<Self> {
        match kind {
            Kind::Symlink => Err(Error::Invalid("a symbolic link needs a target")),
            _ => Ok(Self { kind, access, device, target: &[] }),
        }
    }

    pub fn symlink(target: &'a [u8], access: Access) -> Result<Self> {
        match target.len() {
            0 => Err(Error::NotFound),
            1..=MAX_TARGET => Ok(Self { kind: Kind::Symlink, access, device: 0, target }),
            _ => Err(Error::NameTooLong),
        }
    }
}

pub fn read_link(tree: &mut Tree, ino: Ino) -> Result<Vec<u8>> {
    if inodes::find(tree, ino)?.kind != Kind::Symlink {
        return Err(Error::Invalid("not a symbolic link"));
    }
    let pieces = tree.items(Item::Target.all(ino), usize::MAX)?;
    Ok(pieces.into_iter().flat_map(|(_, piece)| piece).collect())
}

/// The checked creation of a file.
pub struct Create<'a> {
    directory: Ino,
    /// Its name and that name's position, unless it is to be an orphan from the start.
    entry: Option<(&'a [u8], u64)>,
    file: NewFile<'a>,
    class: Class,
}

impl<'a> Create<'a> {
    pub fn check(
        tree: &mut Tree,
        directory: Ino,
        name: &'a [u8],
        file: NewFile<'a>,
    ) -> Result<Self> {
        let cookie = search(tree, directory, name)?.free_position()?;
        Ok(Self { entry: Some((name, cookie)), ..Self::check_unnamed(tree, directory, file)? })
    }

    pub fn check_unnamed(tree: &mut Tree, directory: Ino, mut file: NewFile<'a>) -> Result<Self> {
        let parent = inodes::find(tree, directory)?;
        if parent.kind != Kind::Directory {
            return Err(Error::NotADirectory);
        }
        if parent.access.mode & SET_GROUP_ID != 0 {
            file.access.gid = parent.access.gid;
            file.access.mode |= if file.kind == Kind::Directory { SET_GROUP_ID } else { 0 };
        }
        if file.kind == Kind::Directory && parent.links == u32::MAX {
            return Err(Error::TooManyLinks);
        }
        Ok(Self { directory, entry: None, file, class: parent.class })
    }

    pub fn apply(self, now: SystemTime, editor: &mut Editor) -> Result<Attributes> {
        let Self { directory, entry, file, class } = self;
        let NewFile { kind, access, device, target } = file;
        let ino = Ino(editor.superblock().next_ino);
        let inode = Attributes::new(ino, kind, access, directory, now);
        let links = if entry.is_some() { inode.links } else { 0 };
        let inode = Attributes { device, size: target.len() as u64, class, links, ..inode };
        inodes::put(editor, &inode)?;
        for (index, piece) in (0..).zip(target.chunks(MAX_VALUE)) {
            editor.put(Item::Target.key(ino, index), piece)?;
        }
        editor.superblock_mut().next_ino += 1;
        editor.superblock_mut().inodes += 1;
        match entry.map(|(name, cookie)| Entry { name: name.to_vec(), ino, kind, cookie }) {
            Some(entry) => add_entry(now, editor, directory, &entry)?,
            None => orphans::add(editor, ino)?,
        }
        Ok(inode)
    }
}

/// The checked addition of a hard link.
pub struct Link {
    directory: Ino,
    entry: Entry,
}

impl Link {
    pub fn check(
        tree: &mut Tree,
        holds: &Holds,
        ino: Ino,
        directory: Ino,
        name: &[u8],
    ) -> Result<Self> {
        let Attributes { kind, links, .. } = inodes::find(tree, ino)?;
        let cookie = search(tree, directory, name)?.free_position()?;
        match (kind, links) {
            (Kind::Directory, _) => Err(Error::LinkToDirectory),
            (_, 0) if !holds.is_unnamed(ino) => Err(Error::NotFound),
            (_, u32::MAX) => Err(Error::TooManyLinks),
            _ => Ok(Self { directory, entry: Entry { name: name.to_vec(), ino, kind, cookie } }),
        }
    }

    pub fn apply(self, now: SystemTime, editor: &mut Editor) -> Result<Attributes> {
        add_entry(now, editor, self.directory, &self.entry)?;
        let inode = inodes::edit(now, editor, self.entry.ino, |inode| inode.links += 1)?;
        if inode.links == 1 {
            orphans::remove(editor, inode.ino)?;
        }
        Ok(inode)
    }
}

/// The checked removal of a name.
pub struct Unlink {
    directory: Ino,
    entry: Entry,
}

impl Unlink {
    pub fn check(tree: &mut Tree, directory: Ino, name: &[u8], as_directory: bool) -> Result<Self> {
        let entry = search(tree, directory, name)?.entry()?;
        check_removable(tree, &entry, as_directory).map(|()| Self { directory, entry })
    }

    /// Returns the inode if it has become an orphan.
    pub fn apply(self, now: SystemTime, editor: &mut Editor) -> Result<Option<Ino>> {
        remove_entry(now, editor, self.directory, &self.entry)?;
        drop_link(now, editor, self.entry.ino)
    }
}

/// Counts one name less. If that was the last, lists the inode as an orphan and returns it.
pub(super) fn drop_link(now: SystemTime, editor: &mut Editor, ino: Ino) -> Result<Option<Ino>> {
    let inode = inodes::edit(now, editor, ino, |inode| {
        inode.links = if inode.kind == Kind::Directory { 0 } else { inode.links.saturating_sub(1) };
    })?;
    if inode.links > 0 { Ok(None) } else { orphans::add(editor, ino).map(|()| Some(ino)) }
}
