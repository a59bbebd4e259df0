//! Directories: finding, making and removing names.

use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path};

use super::Filesystem;
use super::room::Effect;
use crate::error::{Error, Result};
use crate::format::entry::{self, Entry, LONGEST_NAME};
use crate::format::inode::{Access, Attributes, Ino, Kind};
use crate::format::key::{Part, Table};
use crate::format::node::LARGEST_VALUE;

const SET_GROUP_ID: u16 = 0o2000;
/// `PATH_MAX`, less the zero that ends a path.
const LONGEST_TARGET: usize = 4095;

/// What a directory has under a name.
pub(super) enum Found {
    Entry(Entry),
    /// Nothing. The name would go at this position, if any is left.
    Vacancy(Option<u64>),
}

impl Found {
    pub(super) fn entry(self) -> Result<Entry> {
        match self {
            Self::Entry(entry) => Ok(entry),
            Self::Vacancy(_) => Err(Error::NotFound),
        }
    }

    pub(super) fn vacancy(self) -> Result<u64> {
        match self {
            Self::Entry(_) => Err(Error::Exists),
            Self::Vacancy(position) => position.ok_or(Error::NoSpace),
        }
    }
}

impl Filesystem {
    fn directory(&mut self, ino: Ino) -> Result<Attributes> {
        let directory = self.attributes(ino)?;
        if directory.kind == Kind::Directory { Ok(directory) } else { Err(Error::NotADirectory) }
    }

    pub(super) fn find(&mut self, directory: Ino, name: &[u8]) -> Result<Found> {
        if self.directory(directory)?.links == 0 {
            return Err(Error::NotFound);
        } else if name.len() > LONGEST_NAME {
            return Err(Error::NameTooLong);
        } else if !entry::is_plain(name) {
            return Err(Error::Invalid(
                "a name must not be empty, `.` or `..`, nor hold `/` or a zero",
            ));
        }
        let mut positions = entry::positions(name);
        let keys = Part::Entry.key(directory, *positions.start()).up_to(*positions.end());
        let mut alike =
            self.store.collect(keys, usize::MAX, |key, value| Entry::decode(key.offset, value))?;
        Ok(match alike.iter().position(|entry| entry.name == name) {
            Some(index) => Found::Entry(alike.swap_remove(index)),
            None => {
                Found::Vacancy(positions.find(|&at| alike.iter().all(|entry| entry.cookie != at)))
            }
        })
    }

    pub fn lookup(&mut self, directory: Ino, name: &[u8]) -> Result<Attributes> {
        let ino = match name {
            b"." => self.directory(directory)?.ino,
            b".." => self.directory(directory)?.parent,
            _ => self.find(directory, name)?.entry()?.ino,
        };
        self.inode(ino)
    }

    /// The file at `path`, from the root. Symbolic links are not followed.
    pub fn resolve(&mut self, path: &Path) -> Result<Ino> {
        let mut names = path.components().filter(|part| *part != Component::RootDir);
        names.try_fold(Ino::ROOT, |at, name| Ok(self.lookup(at, name.as_os_str().as_bytes())?.ino))
    }

    /// Up to `most` entries after the one with `cookie`, or from the start for a cookie of 0.
    /// Whatever else changes between calls, an entry that stays is listed exactly once.
    pub fn read_dir(&mut self, directory: Ino, cookie: u64, most: usize) -> Result<Vec<Entry>> {
        self.directory(directory)?;
        let keys = Part::Entry.key(directory, cookie.saturating_add(1)).onwards();
        self.store.collect(keys, most, |key, value| Entry::decode(key.offset, value))
    }

    pub(crate) fn next_ino(&self) -> Ino {
        Ino(self.store.superblock.next_ino)
    }

    /// Makes an empty regular file.
    pub fn create(&mut self, directory: Ino, name: &[u8], access: Access) -> Result<Attributes> {
        self.make(directory, name, Kind::File, access, 0, &[])
    }

    pub fn mkdir(&mut self, directory: Ino, name: &[u8], access: Access) -> Result<Attributes> {
        self.make(directory, name, Kind::Directory, access, 0, &[])
    }

    /// Makes any kind of file but a symbolic link. `device` is for device files.
    pub fn mknod(
        &mut self,
        directory: Ino,
        name: &[u8],
        kind: Kind,
        access: Access,
        device: u32,
    ) -> Result<Attributes> {
        match kind {
            Kind::Symlink => Err(Error::Invalid("a symbolic link needs a target")),
            _ => self.make(directory, name, kind, access, device, &[]),
        }
    }

    pub fn symlink(
        &mut self,
        directory: Ino,
        name: &[u8],
        target: &[u8],
        access: Access,
    ) -> Result<Attributes> {
        match target.len() {
            0 => Err(Error::NotFound),
            1..=LONGEST_TARGET => self.make(directory, name, Kind::Symlink, access, 0, target),
            _ => Err(Error::NameTooLong),
        }
    }

    pub fn read_link(&mut self, ino: Ino) -> Result<Vec<u8>> {
        if self.attributes(ino)?.kind != Kind::Symlink {
            return Err(Error::Invalid("not a symbolic link"));
        }
        let pieces = self.store.items(Part::Target.all(ino), usize::MAX)?;
        Ok(pieces.into_iter().flat_map(|(_, piece)| piece).collect())
    }

    fn make(
        &mut self,
        directory: Ino,
        name: &[u8],
        kind: Kind,
        mut access: Access,
        device: u32,
        target: &[u8],
    ) -> Result<Attributes> {
        let cookie = self.find(directory, name)?.vacancy()?;
        let parent = self.inode(directory)?;
        if parent.access.mode & SET_GROUP_ID != 0 {
            access.gid = parent.access.gid;
            access.mode |= if kind == Kind::Directory { SET_GROUP_ID } else { 0 };
        }
        if kind == Kind::Directory && parent.links == u32::MAX {
            return Err(Error::TooManyLinks);
        }
        self.prepare(Effect::Grows)?;
        let inode = Attributes::new(self.next_ino(), kind, access, directory, (self.clock)());
        let inode = Attributes { device, size: target.len() as u64, class: parent.class, ..inode };
        self.change(|this| {
            this.put_inode(&inode)?;
            for (index, piece) in (0..).zip(target.chunks(LARGEST_VALUE)) {
                this.store.put(Part::Target.key(inode.ino, index), piece)?;
            }
            this.store.superblock.next_ino += 1;
            this.store.superblock.inodes += 1;
            this.add_entry(directory, &Entry { name: name.to_vec(), ino: inode.ino, kind, cookie })
        })?;
        Ok(inode)
    }

    /// Gives a file another name.
    pub fn link(&mut self, ino: Ino, directory: Ino, name: &[u8]) -> Result<Attributes> {
        let Attributes { kind, links, .. } = self.attributes(ino)?;
        let cookie = self.find(directory, name)?.vacancy()?;
        match (kind, links) {
            (Kind::Directory, _) => return Err(Error::LinkToDirectory),
            (_, 0) => return Err(Error::NotFound),
            (_, u32::MAX) => return Err(Error::TooManyLinks),
            _ => self.prepare(Effect::Grows)?,
        }
        self.change(|this| {
            this.add_entry(directory, &Entry { name: name.to_vec(), ino, kind, cookie })?;
            this.edit(ino, |inode| inode.links += 1)
        })
    }

    /// Removes a name of anything but a directory. The file goes with its last, unless it is held.
    pub fn unlink(&mut self, directory: Ino, name: &[u8]) -> Result<()> {
        self.remove(directory, name, false)
    }

    pub fn rmdir(&mut self, directory: Ino, name: &[u8]) -> Result<()> {
        self.remove(directory, name, true)
    }

    fn remove(&mut self, directory: Ino, name: &[u8], is_directory: bool) -> Result<()> {
        let entry = self.find(directory, name)?.entry()?;
        self.check_removable(&entry, is_directory)?;
        self.prepare(Effect::Shrinks)?;
        let was_last = self.change(|this| {
            this.remove_entry(directory, &entry)?;
            this.drop_link(entry.ino)
        })?;
        if was_last { self.settle_unless_held(entry.ino) } else { Ok(()) }
    }

    /// Whether `entry` may go, for a caller that expects a directory or anything else.
    pub(super) fn check_removable(&mut self, entry: &Entry, is_directory: bool) -> Result<()> {
        match (self.inode(entry.ino)?.kind == Kind::Directory, is_directory) {
            (true, false) => Err(Error::IsADirectory),
            (false, true) => Err(Error::NotADirectory),
            (true, true) if !self.read_dir(entry.ino, 0, 1)?.is_empty() => Err(Error::NotEmpty),
            _ => Ok(()),
        }
    }

    /// A directory's size is the number of its entries.
    pub(super) fn add_entry(&mut self, directory: Ino, entry: &Entry) -> Result<()> {
        self.store.put(Part::Entry.key(directory, entry.cookie), &entry.encode())?;
        self.edit(directory, |directory| {
            directory.size += 1;
            directory.links =
                directory.links.saturating_add((entry.kind == Kind::Directory).into());
            directory.modified = directory.changed;
        })
        .map(drop)
    }

    pub(super) fn remove_entry(&mut self, directory: Ino, entry: &Entry) -> Result<()> {
        self.store.remove(Part::Entry.key(directory, entry.cookie))?;
        self.edit(directory, |directory| {
            directory.size = directory.size.saturating_sub(1);
            directory.links =
                directory.links.saturating_sub((entry.kind == Kind::Directory).into());
            directory.modified = directory.changed;
        })
        .map(drop)
    }

    /// Returns whether that was the inode's last name, which makes it an orphan.
    pub(super) fn drop_link(&mut self, ino: Ino) -> Result<bool> {
        let inode = self.edit(ino, |inode| {
            inode.links =
                if inode.kind == Kind::Directory { 0 } else { inode.links.saturating_sub(1) };
        })?;
        if inode.links == 0 {
            self.store.put(Table::Orphan.key(ino.0), &[])?;
        }
        Ok(inode.links == 0)
    }
}
