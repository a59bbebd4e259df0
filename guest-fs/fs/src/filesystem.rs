//! The public face of a mounted filesystem. It holds the parts and calls them in order.

use std::ops::Range;
use std::path::Path;
use std::time::SystemTime;

use smrlab_codes::Class;
use smrlab_scsi::Client;
use smrlab_units::{Seed, Time};

use crate::disk::Disk;
use crate::error::{Error, Result};
use crate::files::classes::{self, MAX_FOREGROUND_CONVERSION};
use crate::files::fallocate::{self, Allocate};
use crate::files::updates::UpdateTracker;
use crate::files::write::Payload;
use crate::files::{self, read, truncate, write};
use crate::format::entry::Entry;
use crate::format::inode::{Access, Attributes, Ino, Kind};
use crate::namespace::directories;
use crate::namespace::inodes::{self, Changes};
use crate::namespace::links::{self, Create, Link, NewFile, Unlink};
use crate::namespace::orphans::{self, Holds};
use crate::namespace::rename::{Move, Rename};
use crate::namespace::xattrs::{self, SetXattr, XattrChange};
use crate::options::MountOptions;
use crate::protection::{Effort, groups_of};
use crate::report::occupancy::{self, Slice};
use crate::report::{self, Info, SpaceMap, Usage};
use crate::scrub::{self, ScrubReport};
use crate::statistics::Statistics;
use crate::upkeep::{Admission, encoder};
use crate::volume::Volume;

/// A mounted filesystem. Dropping it writes nothing, as in a power cut: see [`Self::unmount`].
///
/// It checks no permissions, and does not update the time of last access when a file is read.
pub struct Filesystem {
    volume: Volume,
    admission: Admission,
    holds: Holds,
    updates: UpdateTracker,
    wants_timer: bool,
}

/// Mounting, committing and background work.
impl Filesystem {
    /// Mounts the filesystem as of its last commit.
    pub fn mount(client: Client, options: &MountOptions) -> Result<Self> {
        let mut volume = Volume::open(Disk::new(client)?, options)?;
        let (generation, read_only) = (volume.superblock().generation, options.read_only);
        let medium = volume.superblock().layout.medium;
        tracing::info!(%medium, generation, read_only, "mounting");
        if !read_only {
            truncate::reclaim_all_orphans(&mut volume)?;
        }
        Ok(Self {
            admission: Admission::new(
                &volume.superblock().options,
                Seed(options.seed.unwrap_or(0)).with(generation),
            ),
            volume,
            holds: Holds::default(),
            updates: UpdateTracker::default(),
            wants_timer: options.timer,
        })
    }

    /// Releases held files, commits, and returns the statistics of the whole mount.
    pub fn unmount(mut self) -> Result<Statistics> {
        self.volume.check_running()?;
        if !self.is_read_only() {
            truncate::reclaim_all_orphans(&mut self.volume)?;
            for ino in self.updates.due().clone() {
                self.convert_if_due(ino, MAX_FOREGROUND_CONVERSION)?;
            }
            encoder::encode(&mut self.volume, .., Effort::Read)?;
            self.volume.close()?;
        }
        tracing::info!(commits = self.commits(), "unmounted");
        Ok(self.statistics())
    }

    /// Sets the source of time stamps. Without one they are all the epoch, so that a run can be
    /// repeated byte for byte.
    pub fn set_clock(&mut self, clock: fn() -> SystemTime) {
        self.volume.set_clock(clock);
    }

    /// Makes everything so far durable. It serves for every kind of `fsync`.
    ///
    /// It never waits for a read: a group whose parity would need one stays deferred.
    pub fn sync(&mut self) -> Result<()> {
        self.volume.check_running()?;
        encoder::encode(&mut self.volume, .., Effort::CacheOnly)?;
        self.volume.commit()
    }

    /// Commits, and does background work for about `budget` of model time at most: it converts
    /// files to mutable, encodes deferred groups, and cleans ahead of need. Returns the time that
    /// took.
    pub fn idle(&mut self, budget: Time) -> Result<Time> {
        self.volume.check_running()?;
        if self.is_read_only() {
            return Ok(Time::ZERO);
        }
        let start = self.volume.drive_time()?;
        let deadline = start + budget;
        while self.volume.drive_time()? < deadline {
            if let Some(&ino) = self.updates.due().first() {
                self.convert_if_due(ino, u64::MAX)?;
            } else if !encoder::encode_oldest(&mut self.volume, 0)? {
                break;
            }
        }
        self.volume.commit()?;
        self.admission.clean_while_idle(&mut self.volume, deadline)?;
        self.volume.commit()?;
        Ok(self.volume.drive_time()? - start)
    }

    /// Writes dirty pages back and forgets all file data, so that reads go to the drive.
    pub fn drop_cached_data(&mut self) -> Result<()> {
        self.volume.check_running()?;
        encoder::encode(&mut self.volume, .., Effort::Read)?;
        self.volume.write_back_all()?;
        self.volume.drop_clean_pages();
        Ok(())
    }

    /// Reads everything, repairs what it can, and commits. Damage is an entry in the report, not an
    /// error.
    pub fn scrub(&mut self) -> Result<ScrubReport> {
        scrub::scrub(&mut self.volume, &mut self.admission)
    }

    fn convert_if_due(&mut self, ino: Ino, max_blocks: u64) -> Result<()> {
        let Self { volume, admission, updates, .. } = self;
        classes::convert_if_due(volume, admission, updates, ino, max_blocks)
    }
}

/// Names.
impl Filesystem {
    pub fn lookup(&mut self, directory: Ino, name: &[u8]) -> Result<Attributes> {
        directories::lookup(self.volume.tree()?, directory, name)
    }

    /// Finds the file at `path`, from the root. Symbolic links are not followed.
    pub fn resolve(&mut self, path: &Path) -> Result<Ino> {
        directories::resolve(self.volume.tree()?, path)
    }

    /// Lists up to `limit` entries after the one with `cookie`, or from the start for a cookie of
    /// 0. Whatever else changes between calls, an entry that stays is listed exactly once.
    pub fn read_dir(&mut self, directory: Ino, cookie: u64, limit: usize) -> Result<Vec<Entry>> {
        directories::list(self.volume.tree()?, directory, cookie, limit)
    }

    pub fn read_link(&mut self, ino: Ino) -> Result<Vec<u8>> {
        links::read_link(self.volume.tree()?, ino)
    }

    /// Creates an empty regular file.
    pub fn create(&mut self, directory: Ino, name: &[u8], access: Access) -> Result<Attributes> {
        self.mknod(directory, name, Kind::File, access, 0)
    }

    /// Creates a regular file with no name, as `O_TMPFILE` does, and [holds](Self::hold) it once. It
    /// is deleted by its release or a power cut, unless [`Self::link`] has given it a name.
    pub fn create_unnamed(&mut self, directory: Ino, access: Access) -> Result<Attributes> {
        let file = NewFile::node(Kind::File, access, 0)?;
        let create = Create::check_unnamed(self.volume.tree()?, directory, file)?;
        let reservation = self.admission.reserve_metadata(&mut self.volume)?;
        let created = reservation.apply(|change| create.apply(change.now(), change.editor()));
        created.inspect(|file| self.holds.hold_unnamed(file.ino))
    }

    pub fn mkdir(&mut self, directory: Ino, name: &[u8], access: Access) -> Result<Attributes> {
        self.mknod(directory, name, Kind::Directory, access, 0)
    }

    /// Creates any kind of file except a symbolic link. `device` is for device files.
    pub fn mknod(
        &mut self,
        directory: Ino,
        name: &[u8],
        kind: Kind,
        access: Access,
        device: u32,
    ) -> Result<Attributes> {
        self.add_file(directory, name, NewFile::node(kind, access, device)?)
    }

    pub fn symlink(
        &mut self,
        directory: Ino,
        name: &[u8],
        target: &[u8],
        access: Access,
    ) -> Result<Attributes> {
        self.add_file(directory, name, NewFile::symlink(target, access)?)
    }

    /// Gives a file another name.
    pub fn link(&mut self, ino: Ino, directory: Ino, name: &[u8]) -> Result<Attributes> {
        let link = Link::check(self.volume.tree()?, &self.holds, ino, directory, name)?;
        let reservation = self.admission.reserve_metadata(&mut self.volume)?;
        let linked = reservation.apply(|change| link.apply(change.now(), change.editor()));
        linked.inspect(|_| self.holds.note_named(ino))
    }

    /// Removes a name of anything but a directory. The file is deleted with its last name, unless
    /// it is held.
    pub fn unlink(&mut self, directory: Ino, name: &[u8]) -> Result<()> {
        self.remove_name(directory, name, false)
    }

    pub fn rmdir(&mut self, directory: Ino, name: &[u8]) -> Result<()> {
        self.remove_name(directory, name, true)
    }

    pub fn rename(
        &mut self,
        from: Ino,
        old_name: &[u8],
        to: Ino,
        new_name: &[u8],
        how: Rename,
    ) -> Result<()> {
        let checked = Move::check(self.volume.tree()?, (from, old_name), (to, new_name), how)?;
        let Some(rename) = checked else { return Ok(()) };
        let reservation = if rename.grows_tree() {
            self.admission.reserve_metadata(&mut self.volume)?
        } else {
            self.volume.reserve()?
        };
        let orphan = reservation.apply(|change| rename.apply(change.now(), change.editor()))?;
        self.reclaim_unless_held(orphan)
    }

    /// Renames, and in the same change leaves a whiteout under the old name, as `RENAME_WHITEOUT`
    /// does: a character device with the number 0, which gets `access`.
    pub fn rename_with_whiteout(
        &mut self,
        from: Ino,
        old_name: &[u8],
        to: Ino,
        new_name: &[u8],
        how: Rename,
        access: Access,
    ) -> Result<()> {
        if how == Rename::Exchange {
            return Err(Error::Invalid("an exchange leaves no name for a whiteout"));
        }
        let checked = Move::check(self.volume.tree()?, (from, old_name), (to, new_name), how)?;
        let Some(rename) = checked else { return Ok(()) };
        let whiteout = NewFile::node(Kind::CharacterDevice, access, 0)?;
        let orphan = self.admission.reserve_metadata(&mut self.volume)?.apply(|change| {
            let orphan = rename.apply(change.now(), change.editor())?;
            let create = Create::check(change.editor(), from, old_name, whiteout)?;
            create.apply(change.now(), change.editor()).map(|_| orphan)
        })?;
        self.reclaim_unless_held(orphan)
    }

    /// Keeps a file alive, even without a name, until it is released as often as it was held.
    pub fn hold(&mut self, ino: Ino) {
        self.holds.hold(ino);
    }

    pub fn release(&mut self, ino: Ino, times: u64) -> Result<()> {
        if !self.holds.release(ino, times) {
            return Ok(());
        }
        self.volume.check_running()?;
        // The short list of orphans is likely to be cached, whereas the inode might cost a read.
        let is_orphan = !self.is_read_only() && orphans::contains(self.volume.tree()?, ino)?;
        self.reclaim_unless_held(is_orphan.then_some(ino))
    }

    /// The number that the next new file will get.
    pub(crate) fn next_ino(&self) -> Ino {
        Ino(self.volume.superblock().next_ino)
    }

    fn add_file(&mut self, directory: Ino, name: &[u8], file: NewFile<'_>) -> Result<Attributes> {
        let create = Create::check(self.volume.tree()?, directory, name, file)?;
        let reservation = self.admission.reserve_metadata(&mut self.volume)?;
        reservation.apply(|change| create.apply(change.now(), change.editor()))
    }

    fn remove_name(&mut self, directory: Ino, name: &[u8], as_directory: bool) -> Result<()> {
        let unlink = Unlink::check(self.volume.tree()?, directory, name, as_directory)?;
        let reservation = self.volume.reserve()?;
        let orphan = reservation.apply(|change| unlink.apply(change.now(), change.editor()))?;
        self.reclaim_unless_held(orphan)
    }

    fn reclaim_unless_held(&mut self, orphan: Option<Ino>) -> Result<()> {
        let unheld = orphan.filter(|&ino| !self.holds.contains(ino));
        unheld.map_or(Ok(()), |ino| truncate::reclaim_orphan(&mut self.volume, &self.holds, ino))
    }
}

/// Attributes.
impl Filesystem {
    pub fn attributes(&mut self, ino: Ino) -> Result<Attributes> {
        inodes::find(self.volume.tree()?, ino)
    }

    pub fn set_attributes(&mut self, ino: Ino, changes: Changes) -> Result<Attributes> {
        files::update_inode(&mut self.volume, ino, |inode| changes.apply(inode))
    }

    pub fn list_xattrs(&mut self, ino: Ino) -> Result<Vec<Vec<u8>>> {
        xattrs::list(self.volume.tree()?, ino)
    }

    pub fn xattr(&mut self, ino: Ino, name: &[u8]) -> Result<Vec<u8>> {
        xattrs::get(self.volume.tree()?, ino, name)
    }

    pub fn set_xattr(&mut self, ino: Ino, name: &[u8], value: &[u8], how: SetXattr) -> Result<()> {
        let change = XattrChange::check_set(self.volume.tree()?, ino, name, value, how)?;
        self.change_xattr(ino, change)
    }

    pub fn remove_xattr(&mut self, ino: Ino, name: &[u8]) -> Result<()> {
        let change = XattrChange::check_remove(self.volume.tree()?, ino, name)?;
        self.change_xattr(ino, change)
    }

    /// Rewrites a file in `class`. For a directory, sets the class of what is created in it later.
    pub fn set_class(&mut self, ino: Ino, class: Class) -> Result<()> {
        classes::set_class(&mut self.volume, &mut self.admission, &mut self.updates, ino, class)
    }

    fn change_xattr(&mut self, ino: Ino, change: XattrChange) -> Result<()> {
        let edit = match change {
            XattrChange::Class(class) => return self.set_class(ino, class),
            XattrChange::Stored(edit) => edit,
        };
        let reservation = match edit.full_items() {
            Some(items) => self.admission.reserve_large_items(&mut self.volume, items)?,
            None => self.volume.reserve()?,
        };
        reservation.apply(|change| edit.apply(change.now(), change.editor()))
    }
}

/// Contents.
impl Filesystem {
    /// Fills `buffer` from `offset` on, up to the file's end. Returns how many bytes that was.
    pub fn read(&mut self, ino: Ino, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        read::read(&mut self.volume, ino, offset, buffer)
    }

    /// Returns how many bytes were written. That is fewer than asked only if the next would fail.
    pub fn write(&mut self, ino: Ino, offset: u64, data: &[u8]) -> Result<usize> {
        self.write_payload(ino, offset, Payload::Data(data)).map(|written| written as usize)
    }

    /// Takes the place of [`Self::read`] in a dataless filesystem. It takes the same time.
    pub fn read_dataless(&mut self, ino: Ino, offset: u64, length: u64) -> Result<u64> {
        read::read_dataless(&mut self.volume, ino, offset, length)
    }

    /// Takes the place of [`Self::write`] in a dataless filesystem. It takes the same space and
    /// time.
    pub fn write_dataless(&mut self, ino: Ino, offset: u64, length: u64) -> Result<u64> {
        self.write_payload(ino, offset, Payload::Dataless(length))
    }

    fn write_payload(&mut self, ino: Ino, offset: u64, data: Payload<'_>) -> Result<u64> {
        write::write(&mut self.volume, &mut self.admission, &mut self.updates, ino, offset, data)
    }

    /// Says that a writer has closed the file. The thesis's allocators place it at that moment.
    pub fn finish_writing(&mut self, ino: Ino) -> Result<()> {
        self.volume.check_running()?;
        self.convert_if_due(ino, MAX_FOREGROUND_CONVERSION)?;
        encoder::encode(&mut self.volume, groups_of(ino), Effort::CacheOnly)?;
        if self.volume.space().area().batches_files() {
            Ok(())
        } else {
            self.volume.write_back(ino)
        }
    }

    /// Sets a file's size. Shrinking it needs no space.
    pub fn truncate(&mut self, ino: Ino, size: u64) -> Result<()> {
        truncate::truncate(&mut self.volume, &mut self.admission, &self.holds, ino, size)
    }

    /// Does what `fallocate` does to `length` bytes from `offset` on.
    pub fn allocate(&mut self, ino: Ino, offset: u64, length: u64, how: Allocate) -> Result<()> {
        fallocate::allocate(&mut self.volume, &mut self.admission, ino, offset, length, how)
    }

    /// Finds the first range of data that ends after `offset`, clipped to start no earlier. This
    /// answers `SEEK_DATA` and `SEEK_HOLE`. Preallocated blocks count as holes.
    pub fn next_data(&mut self, ino: Ino, offset: u64) -> Result<Option<Range<u64>>> {
        read::next_data(&mut self.volume, ino, offset)
    }
}

/// Reports.
impl Filesystem {
    pub fn is_read_only(&self) -> bool {
        self.volume.is_read_only()
    }

    /// See [`MountOptions::dataless`].
    pub fn is_dataless(&self) -> bool {
        self.volume.superblock().is_dataless
    }

    /// See [`MountOptions::timer`].
    pub fn wants_timer(&self) -> bool {
        self.wants_timer
    }

    /// Whether a power cut would lose anything.
    pub fn has_changes(&self) -> bool {
        self.volume.has_changes()
    }

    /// How many commits this mount has made.
    pub fn commits(&self) -> u64 {
        self.volume.commits()
    }

    pub fn statistics(&self) -> Statistics {
        self.volume.statistics()
    }

    pub fn usage(&self) -> Usage {
        report::usage(&self.volume)
    }

    pub fn info(&self) -> Info {
        report::info(&self.volume)
    }

    pub fn space_map(&mut self) -> Result<SpaceMap> {
        report::space_map(&mut self.volume)
    }

    /// Describes the drive in up to `slices` parts of nearly one size, from its first sector on. It
    /// reads nothing, so the live data of a zone counts as spread evenly over its written part.
    pub fn occupancy(&self, slices: usize) -> Vec<Slice> {
        occupancy::occupancy(&self.volume, slices)
    }
}
