//! Answers the kernel's requests. The kernel checks permissions and keeps locks.
//!
//! Each inode that the kernel knows is held, so a deleted file lives until its last user is gone.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use fuser::{
    BsdFileFlags, Errno, FileHandle, FileType, FopenFlags, Generation, INodeNo, LockOwner,
    OpenFlags, Owner, RenameFlags, ReplyAttr, ReplyCreate, ReplyData, ReplyDirectory, ReplyEmpty,
    ReplyEntry, ReplyLseek, ReplyOpen, ReplyStatfs, ReplyWrite, ReplyXattr, Request, TimeOrNow,
    WriteFlags,
};
use nix::libc;
use smrlab_fs::{Access, Attributes, Changes, Error, Filesystem, Ino, Kind, Result};

use crate::convert::{self, BLOCK, access, file_attr};
use crate::poller::RequestPoller;
use crate::shared::Shared;

/// Every change goes through this kernel, so what it has cached stays valid.
const VALID_FOR: Duration = Duration::from_secs(3600);
const ENTRIES_PER_REPLY: usize = 256;
const MAX_NAME: u32 = 255;
/// No state is kept for an open file.
const HANDLE: FileHandle = FileHandle(0);

pub struct Operations {
    pub shared: Arc<Shared>,
    pub poller: Arc<RequestPoller>,
}

impl Operations {
    fn run<T>(&self, work: impl FnOnce(&mut Filesystem) -> Result<T>) -> Result<T, Errno> {
        self.shared.run(work).map_err(convert::errno)
    }

    fn held(
        &self,
        work: impl FnOnce(&mut Filesystem) -> Result<Attributes>,
    ) -> Result<Attributes, Errno> {
        self.run(|fs| work(fs).inspect(|file| fs.hold(file.ino)))
    }

    fn entry(&self, reply: ReplyEntry, work: impl FnOnce(&mut Filesystem) -> Result<Attributes>) {
        match self.held(work) {
            Ok(file) => reply.entry(&VALID_FOR, &file_attr(&file), Generation(0)),
            Err(errno) => reply.error(errno),
        }
        self.poller.poll();
    }

    fn created(&self, reply: ReplyCreate, outcome: Result<Attributes, Errno>) {
        let flags = FopenFlags::FOPEN_KEEP_CACHE;
        match outcome {
            Ok(file) => reply.created(&VALID_FOR, &file_attr(&file), Generation(0), HANDLE, flags),
            Err(errno) => reply.error(errno),
        }
        self.poller.poll();
    }

    fn done(&self, reply: ReplyEmpty, work: impl FnOnce(&mut Filesystem) -> Result<()>) {
        match self.run(work) {
            Ok(()) => reply.ok(),
            Err(errno) => reply.error(errno),
        }
        self.poller.poll();
    }
}

/// A buffer size of 0 means that the caller asks only for the size of the value.
fn send_xattr(reply: ReplyXattr, capacity: u32, bytes: &[u8]) {
    match capacity as usize {
        0 => reply.size(bytes.len() as u32),
        capacity if capacity < bytes.len() => reply.error(Errno::ERANGE),
        _ => reply.data(bytes),
    }
}

impl fuser::Filesystem for Operations {
    fn destroy(&self) {
        // A failure stops the filesystem, so `Mount::unmount` reports it.
        _ = self.run(Filesystem::sync);
        self.shared.end();
    }

    fn lookup(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.entry(reply, |fs| fs.lookup(Ino(parent.0), name.as_bytes()));
    }

    fn forget(&self, _: &Request, ino: INodeNo, lookups: u64) {
        // FORGET has no reply to carry an error. The file stays an orphan, for the next mount to
        // free.
        _ = self.run(|fs| fs.release(Ino(ino.0), lookups));
    }

    fn getattr(&self, _: &Request, ino: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        match self.run(|fs| fs.attributes(Ino(ino.0))) {
            Ok(file) => reply.attr(&VALID_FOR, &file_attr(&file)),
            Err(errno) => reply.error(errno),
        }
        self.poller.poll();
    }

    fn setattr(
        &self,
        _: &Request,
        ino: INodeNo,
        mode: Option<u32>,
        uid: Option<u32>,
        gid: Option<u32>,
        size: Option<u64>,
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
        let mut changes = Changes::default();
        (changes.mode, changes.uid, changes.gid) = (mode.map(|mode| mode as u16), uid, gid);
        (changes.accessed, changes.modified) =
            (accessed.map(convert::time), modified.map(convert::time));
        let outcome = self.run(|fs| {
            size.map_or(Ok(()), |size| fs.truncate(Ino(ino.0), size))?;
            fs.set_attributes(Ino(ino.0), changes)
        });
        match outcome {
            Ok(file) => reply.attr(&VALID_FOR, &file_attr(&file)),
            Err(errno) => reply.error(errno),
        }
        self.poller.poll();
    }

    fn readlink(&self, _: &Request, ino: INodeNo, reply: ReplyData) {
        match self.run(|fs| fs.read_link(Ino(ino.0))) {
            Ok(target) => reply.data(&target),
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
        self.entry(reply, |fs| {
            let kind = Kind::of_mode(mode).ok_or(Error::Invalid("no such kind of file"))?;
            fs.mknod(Ino(parent.0), name.as_bytes(), kind, access(mode, owner), device)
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
        self.entry(reply, |fs| fs.mkdir(Ino(parent.0), name.as_bytes(), access(mode, owner)));
    }

    fn unlink(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.done(reply, |fs| fs.unlink(Ino(parent.0), name.as_bytes()));
    }

    fn rmdir(&self, _: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.done(reply, |fs| fs.rmdir(Ino(parent.0), name.as_bytes()));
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
        let access = Access { mode: 0o777, uid: owner.uid, gid: owner.gid };
        self.entry(reply, |fs| {
            fs.symlink(Ino(parent.0), name.as_bytes(), target.as_os_str().as_bytes(), access)
        });
    }

    fn rename(
        &self,
        _: &Request,
        from: INodeNo,
        old_name: &OsStr,
        to: INodeNo,
        new_name: &OsStr,
        flags: RenameFlags,
        owner: Option<Owner>,
        reply: ReplyEmpty,
    ) {
        let (from, to) = (Ino(from.0), Ino(to.0));
        let (old_name, new_name) = (old_name.as_bytes(), new_name.as_bytes());
        match convert::rename(flags) {
            Ok((how, false)) => self.done(reply, |fs| fs.rename(from, old_name, to, new_name, how)),
            Ok((how, true)) => self.done(reply, |fs| {
                let access = owner.map_or(Access::mode(0), |owner| access(0, owner));
                fs.rename_with_whiteout(from, old_name, to, new_name, how, access)
            }),
            Err(errno) => reply.error(errno),
        }
    }

    fn link(&self, _: &Request, ino: INodeNo, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.entry(reply, |fs| fs.link(Ino(ino.0), Ino(parent.0), name.as_bytes()));
    }

    fn open(&self, _: &Request, _: INodeNo, _: OpenFlags, _: bool, reply: ReplyOpen) {
        reply.opened(HANDLE, FopenFlags::FOPEN_KEEP_CACHE);
        self.poller.poll();
    }

    fn create(
        &self,
        _: &Request,
        parent: INodeNo,
        name: &OsStr,
        mode: u32,
        _: u32,
        _: i32,
        _: bool,
        owner: Owner,
        reply: ReplyCreate,
    ) {
        let outcome =
            self.held(|fs| fs.create(Ino(parent.0), name.as_bytes(), access(mode, owner)));
        self.created(reply, outcome);
    }

    fn tmpfile(
        &self,
        _: &Request,
        parent: INodeNo,
        mode: u32,
        _: u32,
        _: i32,
        _: bool,
        owner: Owner,
        reply: ReplyCreate,
    ) {
        self.created(reply, self.run(|fs| fs.create_unnamed(Ino(parent.0), access(mode, owner))));
    }

    fn read(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        size: u32,
        _: OpenFlags,
        _: Option<LockOwner>,
        reply: ReplyData,
    ) {
        let mut buffer = vec![0; size as usize];
        match self.run(|fs| fs.read(Ino(ino.0), offset, &mut buffer)) {
            Ok(length) => reply.data(&buffer[..length]),
            Err(errno) => reply.error(errno),
        }
        self.poller.poll();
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
        match self.run(|fs| fs.write(Ino(ino.0), offset, data)) {
            Ok(length) => reply.written(length as u32),
            Err(errno) => reply.error(errno),
        }
        self.poller.poll();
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
        self.done(reply, |fs| fs.finish_writing(Ino(ino.0)));
    }

    fn fsync(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.done(reply, Filesystem::sync);
    }

    fn fsyncdir(&self, _: &Request, _: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.done(reply, Filesystem::sync);
    }

    fn syncfs(&self, _: &Request, _: INodeNo, reply: ReplyEmpty) {
        self.done(reply, Filesystem::sync);
    }

    fn readdir(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        cookie: u64,
        mut reply: ReplyDirectory,
    ) {
        let listed = self.run(|fs| {
            let entries = fs.read_dir(Ino(ino.0), cookie, ENTRIES_PER_REPLY)?;
            Ok((fs.attributes(Ino(ino.0))?.parent, entries))
        });
        match listed {
            Ok((parent, entries)) => {
                let dots = [(ino.0, 1, &b"."[..]), (parent.0, 2, b"..")]
                    .into_iter()
                    .filter(|dot| dot.1 > cookie);
                let dots = dots.map(|(ino, cookie, name)| (ino, cookie, FileType::Directory, name));
                let names = entries.iter().map(|entry| {
                    (entry.ino.0, entry.cookie, convert::file_type(entry.kind), &entry.name[..])
                });
                for (ino, cookie, kind, name) in dots.chain(names) {
                    let is_full = reply.add(INodeNo(ino), cookie, kind, OsStr::from_bytes(name));
                    if is_full {
                        break;
                    }
                }
                reply.ok();
            }
            Err(errno) => reply.error(errno),
        }
        self.poller.poll();
    }

    fn statfs(&self, _: &Request, _: INodeNo, reply: ReplyStatfs) {
        match self.run(|fs| Ok(fs.usage())) {
            Ok(usage) => {
                let [total, free] = [usage.total_bytes, usage.available_bytes]
                    .map(|bytes| bytes / u64::from(BLOCK));
                let inodes = usage.inodes + usage.available_inodes;
                reply.statfs(
                    total,
                    free,
                    free,
                    inodes,
                    usage.available_inodes,
                    BLOCK,
                    MAX_NAME,
                    BLOCK,
                );
            }
            Err(errno) => reply.error(errno),
        }
    }

    fn setxattr(
        &self,
        _: &Request,
        ino: INodeNo,
        name: &OsStr,
        value: &[u8],
        flags: i32,
        _: u32,
        reply: ReplyEmpty,
    ) {
        let checked = convert::xattr_name(name.as_bytes()).and(convert::set_xattr(flags));
        match checked {
            Ok(how) => self.done(reply, |fs| fs.set_xattr(Ino(ino.0), name.as_bytes(), value, how)),
            Err(errno) => reply.error(errno),
        }
    }

    fn getxattr(&self, _: &Request, ino: INodeNo, name: &OsStr, capacity: u32, reply: ReplyXattr) {
        let value = convert::xattr_name(name.as_bytes())
            .and_then(|name| self.run(|fs| fs.xattr(Ino(ino.0), name)));
        match value {
            Ok(value) => send_xattr(reply, capacity, &value),
            Err(errno) => reply.error(errno),
        }
        self.poller.poll();
    }

    fn listxattr(&self, request: &Request, ino: INodeNo, capacity: u32, reply: ReplyXattr) {
        match self.run(|fs| fs.list_xattrs(Ino(ino.0))) {
            Ok(names) => {
                let visible = names
                    .into_iter()
                    .filter(|name| request.uid() == Some(0) || !name.starts_with(b"trusted."));
                send_xattr(
                    reply,
                    capacity,
                    &visible.flat_map(|name| name.into_iter().chain([0])).collect::<Vec<_>>(),
                );
            }
            Err(errno) => reply.error(errno),
        }
    }

    fn removexattr(&self, _: &Request, ino: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        match convert::xattr_name(name.as_bytes()) {
            Ok(name) => self.done(reply, |fs| fs.remove_xattr(Ino(ino.0), name)),
            Err(errno) => reply.error(errno),
        }
    }

    fn fallocate(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: u64,
        length: u64,
        mode: i32,
        reply: ReplyEmpty,
    ) {
        match convert::allocate(mode) {
            Ok(how) => self.done(reply, |fs| fs.allocate(Ino(ino.0), offset, length, how)),
            Err(errno) => reply.error(errno),
        }
    }

    fn lseek(
        &self,
        _: &Request,
        ino: INodeNo,
        _: FileHandle,
        offset: i64,
        whence: i32,
        reply: ReplyLseek,
    ) {
        // A negative offset wraps to one that is beyond the end of every file.
        let offset = offset as u64;
        let found =
            self.run(|fs| Ok((fs.attributes(Ino(ino.0))?.size, fs.next_data(Ino(ino.0), offset)?)));
        let position = found.and_then(|(size, data)| match whence {
            libc::SEEK_DATA | libc::SEEK_HOLE if offset >= size => Err(Errno::ENXIO),
            libc::SEEK_DATA => data.map(|data| data.start).ok_or(Errno::ENXIO),
            libc::SEEK_HOLE => {
                Ok(data.filter(|data| data.start == offset).map_or(offset, |data| data.end))
            }
            _ => Err(Errno::EINVAL),
        });
        match position {
            Ok(position) => reply.offset(position as i64),
            Err(errno) => reply.error(errno),
        }
    }
}
