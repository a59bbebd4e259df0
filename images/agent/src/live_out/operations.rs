//! Answers the kernel's requests about `$OUT`. The kernel checks permissions and keeps locks.

use std::ffi::OsStr;
use std::fs::{self, Metadata, Permissions};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, PermissionsExt, symlink};
use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use fuser::{
    BsdFileFlags, Errno, FileAttr, FileHandle, FileType, FopenFlags, Generation, INodeNo,
    LockOwner, OpenFlags, Owner, RenameFlags, ReplyAttr, ReplyData, ReplyDirectory, ReplyEmpty,
    ReplyEntry, ReplyOpen, ReplyStatfs, ReplyWrite, Request, TimeOrNow, WriteFlags,
};
use nix::fcntl::{AT_FDCWD, AtFlags};
use nix::sys::stat::{Mode, SFlag, UtimensatFlags, mknod, utimensat};
use nix::sys::statvfs::statvfs;
use nix::sys::time::TimeSpec;
use nix::unistd::{Gid, Uid, fchownat};

use super::folder::Folder;

/// Every change goes through this kernel, so what it has cached stays valid.
const VALID_FOR: Duration = Duration::from_hours(1);

pub(super) struct Operations(pub Mutex<Folder>);

impl Operations {
    fn run<T>(&self, work: impl FnOnce(&mut Folder) -> io::Result<T>) -> Result<T, Errno> {
        work(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner)).map_err(Errno::from)
    }

    fn entry(&self, reply: ReplyEntry, work: impl FnOnce(&mut Folder) -> io::Result<Metadata>) {
        match self.run(work) {
            Ok(found) => reply.entry(&VALID_FOR, &attributes(found.ino(), &found), Generation(0)),
            Err(errno) => reply.error(errno),
        }
    }

    /// Answers for an entry that `make` makes at the path that it is given.
    fn new_entry(
        &self,
        (parent, name): (INodeNo, &OsStr),
        owner: Owner,
        reply: ReplyEntry,
        make: impl FnOnce(&Path) -> io::Result<()>,
    ) {
        self.entry(reply, |folder| {
            let path = folder.path_in(parent.0, name)?;
            make(&path)?;
            folder.adopt(path, Some((owner.uid, owner.gid)))
        });
    }

    fn changed(
        &self,
        ino: INodeNo,
        reply: ReplyAttr,
        work: impl FnOnce(&mut Folder) -> io::Result<()>,
    ) {
        match self.run(|folder| work(folder).and_then(|()| folder.metadata(ino.0))) {
            Ok(found) => reply.attr(&VALID_FOR, &attributes(ino.0, &found)),
            Err(errno) => reply.error(errno),
        }
    }

    fn answer(&self, reply: ReplyEmpty, work: impl FnOnce(&mut Folder) -> io::Result<()>) {
        match self.run(work) {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        }
    }
}

fn kind_of(entry: &Metadata) -> FileType {
    FileType::from_std(entry.file_type()).unwrap_or(FileType::RegularFile)
}

fn attributes(number: u64, entry: &Metadata) -> FileAttr {
    let changed = Duration::new(entry.ctime().unsigned_abs(), entry.ctime_nsec() as u32);
    FileAttr {
        ino: INodeNo(number),
        size: entry.len(),
        blocks: entry.blocks(),
        atime: entry.accessed().unwrap_or(UNIX_EPOCH),
        mtime: entry.modified().unwrap_or(UNIX_EPOCH),
        ctime: UNIX_EPOCH + changed,
        crtime: UNIX_EPOCH,
        kind: kind_of(entry),
        perm: entry.mode() as u16 & 0o7777,
        nlink: entry.nlink() as u32,
        uid: entry.uid(),
        gid: entry.gid(),
        rdev: entry.rdev() as u32,
        // Programs size their buffers by this, and each write costs a trip to the host.
        blksize: 64 << 10,
        flags: 0,
    }
}

fn time_spec(time: Option<TimeOrNow>) -> TimeSpec {
    match time {
        None => TimeSpec::UTIME_OMIT,
        Some(TimeOrNow::Now) => TimeSpec::UTIME_NOW,
        Some(TimeOrNow::SpecificTime(time)) => {
            time.duration_since(UNIX_EPOCH).unwrap_or_default().into()
        }
    }
}

/// The kernel does without the operations that are missing here. It creates a file with `mknod`, and
/// takes `fsync` to have succeeded.
impl fuser::Filesystem for Operations {
    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.entry(reply, |folder| folder.look_up(folder.path_in(parent.0, name)?));
    }

    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        self.changed(ino, reply, |_| Ok(()));
    }

    fn setattr(
        &self,
        _: &Request,
        ino: INodeNo,
        mode: Option<u32>,
        user: Option<u32>,
        group: Option<u32>,
        length: Option<u64>,
        accessed: Option<TimeOrNow>,
        modified: Option<TimeOrNow>,
        _: Option<SystemTime>,
        _: Option<FileHandle>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<SystemTime>,
        _: Option<BsdFileFlags>,
        _: bool,
        reply: ReplyAttr,
    ) {
        self.changed(ino, reply, |folder| {
            let (path, flags) = folder.locate(ino.0)?;
            length.map_or(Ok(()), |length| folder.resize(ino.0, length))?;
            if user.or(group).is_some() {
                fchownat(AT_FDCWD, &path, user.map(Uid::from), group.map(Gid::from), flags)?;
            }
            mode.map_or(Ok(()), |mode| fs::set_permissions(&path, Permissions::from_mode(mode)))?;
            let links = match flags.contains(AtFlags::AT_SYMLINK_NOFOLLOW) {
                true => UtimensatFlags::NoFollowSymlink,
                false => UtimensatFlags::FollowSymlink,
            };
            Ok(utimensat(AT_FDCWD, &path, &time_spec(accessed), &time_spec(modified), links)?)
        });
    }

    fn readlink(&self, _: &Request, ino: INodeNo, reply: ReplyData) {
        match self.run(|folder| folder.locate(ino.0)?.0.read_link()) {
            Ok(target) => reply.data(target.as_os_str().as_bytes()),
            Err(errno) => reply.error(errno),
        }
    }

    fn mknod(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        device: u32,
        owner: Owner,
        reply: ReplyEntry,
    ) {
        let (kind, mode) = (SFlag::from_bits_truncate(mode), Mode::from_bits_truncate(mode));
        self.new_entry((parent, name), owner, reply, |path| {
            Ok(mknod(path, kind, mode, device.into())?)
        });
    }

    fn mkdir(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        owner: Owner,
        reply: ReplyEntry,
    ) {
        self.new_entry((parent, name), owner, reply, |path| {
            fs::DirBuilder::new().mode(mode).create(path)
        });
    }

    fn symlink(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        target: &Path,
        owner: Owner,
        reply: ReplyEntry,
    ) {
        self.new_entry((parent, name), owner, reply, |path| symlink(target, path));
    }

    fn link(&self, _: &Request, ino: INodeNo, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.entry(reply, |folder| {
            let path = folder.path_in(parent.0, name)?;
            fs::hard_link(folder.locate(ino.0)?.0, &path)?;
            folder.adopt(path, None)
        });
    }

    fn unlink(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.answer(reply, |folder| folder.remove(folder.path_in(parent.0, name)?));
    }

    fn rmdir(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.unlink(request, parent, name, reply);
    }

    fn rename(
        &self,
        _: &Request,
        old_parent: INodeNo,
        old_name: &OsStr,
        new_parent: INodeNo,
        new_name: &OsStr,
        flags: RenameFlags,
        _: Option<Owner>,
        reply: ReplyEmpty,
    ) {
        // The kernel has already refused RENAME_NOREPLACE if the name is taken.
        if flags.bits() & !nix::libc::RENAME_NOREPLACE != 0 {
            return reply.error(Errno::EINVAL);
        }
        self.answer(reply, |folder| {
            let from = folder.path_in(old_parent.0, old_name)?;
            folder.rename(from, folder.path_in(new_parent.0, new_name)?)
        });
    }

    fn open(&self, _: &Request, ino: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        match self.run(|folder| folder.open(ino.0)) {
            Ok(()) => reply.opened(FileHandle(0), FopenFlags::FOPEN_KEEP_CACHE),
            Err(errno) => reply.error(errno),
        }
    }

    fn read(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        length: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let mut data = vec![0; length as usize];
        match self.run(|folder| folder.file(ino.0)?.read_at(&mut data, offset)) {
            Ok(read) => reply.data(&data[..read]),
            Err(errno) => reply.error(errno),
        }
    }

    fn write(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        data: &[u8],
        _: WriteFlags,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyWrite,
    ) {
        match self.run(|folder| folder.write(ino.0, offset, data)) {
            Ok(written) => reply.written(written as u32),
            Err(errno) => reply.error(errno),
        }
    }

    fn release(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        _: OpenFlags,
        _: Option<LockOwner>,
        _: bool,
        reply: ReplyEmpty,
    ) {
        self.answer(reply, |folder| {
            folder.close(ino.0);
            Ok(())
        });
    }

    fn opendir(&self, _: &Request, ino: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        let opened = self.run(|folder| {
            let (path, _) = folder.locate(ino.0)?;
            let mut entries = Vec::new();
            for dots in [".", ".."] {
                entries.push((dots.into(), path.metadata()?));
            }
            for entry in fs::read_dir(path)? {
                let entry = entry?;
                entries.push((entry.file_name(), entry.metadata()?));
            }
            let handle = folder.listings.keys().max().map_or(0, |highest| highest + 1);
            folder.listings.insert(handle, entries);
            Ok(FileHandle(handle))
        });
        match opened {
            Ok(handle) => reply.opened(handle, FopenFlags::empty()),
            Err(errno) => reply.error(errno),
        }
    }

    fn readdir(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        offset: u64,
        mut reply: ReplyDirectory,
    ) {
        let folder = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let entries = (1..).zip(folder.listings.get(&handle.0).into_iter().flatten());
        for (next, (name, entry)) in entries.skip(offset as usize) {
            if reply.add(INodeNo(entry.ino()), next, kind_of(entry), name) {
                break;
            }
        }
        reply.ok();
    }

    fn releasedir(
        &self,
        _: &Request,
        _: INodeNo,
        handle: FileHandle,
        _: OpenFlags,
        reply: ReplyEmpty,
    ) {
        self.answer(reply, |folder| {
            folder.listings.remove(&handle.0);
            Ok(())
        });
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        let Ok(usage) = statvfs(".") else { return reply.error(Errno::EIO) };
        let (block, free) = (usage.block_size() as u32, usage.blocks_free());
        let (files, max_name) = (usage.files(), usage.name_max() as u32);
        reply.statfs(usage.blocks(), free, free, files, usage.files_free(), block, max_name, block);
    }
}
