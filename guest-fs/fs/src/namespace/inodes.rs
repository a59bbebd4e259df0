//! Reads and changes inodes.

use std::time::SystemTime;

use crate::error::{Error, Result, damaged};
use crate::format::inode::{Attributes, Ino, Kind, PERMISSION_BITS};
use crate::format::key::Item;
use crate::store::{Editor, Tree};

/// What [`crate::Filesystem::set_attributes`] changes. A field that is `None` is left as it is.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Changes {
    pub mode: Option<u16>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub accessed: Option<SystemTime>,
    pub modified: Option<SystemTime>,
}

impl Changes {
    pub(crate) fn apply(self, inode: &mut Attributes) {
        inode.access.mode = self.mode.unwrap_or(inode.access.mode) & PERMISSION_BITS;
        inode.access.uid = self.uid.unwrap_or(inode.access.uid);
        inode.access.gid = self.gid.unwrap_or(inode.access.gid);
        inode.accessed = self.accessed.unwrap_or(inode.accessed);
        inode.modified = self.modified.unwrap_or(inode.modified);
    }
}

/// Reads an inode whose number came from a caller, and so may not exist.
pub fn find(tree: &mut Tree, ino: Ino) -> Result<Attributes> {
    let key = Item::Inode.key(ino, 0);
    let mut found = None;
    if ino >= Ino::ROOT {
        tree.scan(key..=key, |_, value| {
            found = Some(Attributes::decode(ino, value)?);
            Ok(false)
        })?;
    }
    found.ok_or(Error::NotFound)
}

/// Like [`find`], but refuses anything except a regular file.
pub fn find_file(tree: &mut Tree, ino: Ino) -> Result<Attributes> {
    let file = find(tree, ino)?;
    match file.kind {
        Kind::File => Ok(file),
        Kind::Directory => Err(Error::IsADirectory),
        _ => Err(Error::Invalid("not a regular file")),
    }
}

/// Reads an inode that other metadata refers to. If it is missing, the filesystem is damaged.
pub fn get(tree: &mut Tree, ino: Ino) -> Result<Attributes> {
    find(tree, ino).map_err(|error| match error {
        Error::NotFound => damaged(format!("{ino} is missing")),
        other => other,
    })
}

pub fn put(editor: &mut Editor, inode: &Attributes) -> Result<()> {
    editor.put(Item::Inode.key(inode.ino, 0), &inode.encode())
}

/// Edits an inode, and sets its change time to `now`.
pub fn edit(
    now: SystemTime,
    editor: &mut Editor,
    ino: Ino,
    edit: impl FnOnce(&mut Attributes),
) -> Result<Attributes> {
    let mut inode = Attributes { changed: now, ..get(editor, ino)? };
    edit(&mut inode);
    put(editor, &inode).map(|()| inode)
}
