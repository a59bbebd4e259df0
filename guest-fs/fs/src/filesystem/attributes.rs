//! Reading and changing inodes.

use std::time::SystemTime;

use super::Filesystem;
use super::room::Effect;
use crate::error::{Error, Result, damaged};
use crate::format::inode::{Attributes, Ino, PERMISSION_BITS};
use crate::format::key::Part;

/// What [`Filesystem::set_attributes`] changes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Changes {
    pub mode: Option<u16>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub accessed: Option<SystemTime>,
    pub modified: Option<SystemTime>,
}

impl Filesystem {
    pub fn attributes(&mut self, ino: Ino) -> Result<Attributes> {
        self.check_running()?;
        let key = Part::Inode.key(ino, 0);
        let mut found = None;
        if ino >= Ino::ROOT {
            self.store.scan(key..=key, |_, value| {
                found = Some(Attributes::decode(ino, value)?);
                Ok(false)
            })?;
        }
        found.ok_or(Error::NotFound)
    }

    /// An inode that something stored refers to, and that must therefore exist.
    pub(super) fn inode(&mut self, ino: Ino) -> Result<Attributes> {
        self.attributes(ino).map_err(|error| match error {
            Error::NotFound => damaged(format!("{ino} is missing")),
            other => other,
        })
    }

    pub(super) fn put_inode(&mut self, inode: &Attributes) -> Result<()> {
        self.store.put(Part::Inode.key(inode.ino, 0), &inode.encode())
    }

    /// Edits an inode as part of a change, and notes the time of that.
    pub(super) fn edit(
        &mut self,
        ino: Ino,
        edit: impl FnOnce(&mut Attributes),
    ) -> Result<Attributes> {
        let mut inode = Attributes { changed: (self.clock)(), ..self.inode(ino)? };
        edit(&mut inode);
        self.put_inode(&inode).map(|()| inode)
    }

    /// Edits an inode as a change of its own.
    pub(super) fn update(
        &mut self,
        ino: Ino,
        edit: impl FnOnce(&mut Attributes),
    ) -> Result<Attributes> {
        self.attributes(ino)?;
        self.prepare(Effect::Shrinks)?;
        self.change(|this| this.edit(ino, edit))
    }

    pub fn set_attributes(&mut self, ino: Ino, changes: Changes) -> Result<Attributes> {
        self.update(ino, |inode| {
            inode.access.mode = changes.mode.unwrap_or(inode.access.mode) & PERMISSION_BITS;
            inode.access.uid = changes.uid.unwrap_or(inode.access.uid);
            inode.access.gid = changes.gid.unwrap_or(inode.access.gid);
            inode.accessed = changes.accessed.unwrap_or(inode.accessed);
            inode.modified = changes.modified.unwrap_or(inode.modified);
        })
    }
}
