//! File operations as system calls, on any filesystem of a guest.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::num::NonZeroUsize;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, PosixFadviseAdvice, fallocate, posix_fadvise};
use nix::libc;
use nix::sys::mman::{MapFlags, ProtFlags, mmap};
use nix::sys::statfs::{FUSE_SUPER_MAGIC, fstatfs};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, fork, syncfs};
use rustix::fs::{XattrFlags, getxattr, getxattr_query, removexattr, setxattr};

use super::calls::{Calls, Kind, Status};
use super::operation::{Op, RangeCall};
use crate::files::{BLOCK, Mounted};

pub(super) struct Kernel<'a> {
    pub root: PathBuf,
    /// Set if the filesystem is smrlab's own, which has a further cache behind the kernel's.
    pub ours: Option<&'a mut Mounted>,
}

fn writable(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).open(path)
}

/// Turns `errno` into the error of a call that the filesystem does not offer.
fn unsupported_if(errno: Errno) -> impl Fn(io::Error) -> io::Error {
    move |error| match error.raw_os_error() == Some(errno as i32) {
        true => io::ErrorKind::Unsupported.into(),
        false => error,
    }
}

fn write_direct(path: &Path, offset: u64, data: &[u8]) -> io::Result<()> {
    let file = File::options().write(true).custom_flags(libc::O_DIRECT).open(path);
    let mut buffer = vec![0; data.len() + BLOCK.as_usize()];
    let start = buffer.as_ptr().addr().next_multiple_of(BLOCK.as_usize()) - buffer.as_ptr().addr();
    let aligned = &mut buffer[start..][..data.len()];
    aligned.copy_from_slice(data);
    file.map_err(unsupported_if(Errno::EINVAL))?.write_all_at(aligned, offset)
}

/// The write is made by a child. An I/O error would kill this process with SIGBUS, and a page
/// fault here could wait for ever for the FUSE thread beside it.
fn write_mapped(file: &File, offset: u64, data: &[u8]) -> io::Result<()> {
    let offset = offset as usize;
    let length = NonZeroUsize::new(offset + data.len()).ok_or(io::ErrorKind::InvalidInput)?;
    let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
    // SAFETY: the child makes only system calls and one copy, and takes no lock.
    match unsafe { fork() }? {
        // SAFETY: the mapping is new, and `length` bytes long, so the copy stays within it.
        ForkResult::Child => unsafe {
            let mapped = mmap(None, length, access, MapFlags::MAP_SHARED, file, 0).map(|start| {
                start.cast::<u8>().add(offset).as_ptr().copy_from(data.as_ptr(), data.len());
            });
            libc::_exit(mapped.map_or_else(|errno| errno as i32, |()| 0))
        },
        ForkResult::Parent { child } => match waitpid(child, None)? {
            WaitStatus::Exited(_, 0) => Ok(()),
            WaitStatus::Exited(_, errno) => {
                Err(unsupported_if(Errno::ENODEV)(io::Error::from_raw_os_error(errno)))
            }
            _ => Err(io::Error::other("the write to the mapping got a signal")),
        },
    }
}

fn on_range(call: RangeCall, path: &Path, offset: u64, length: u64, data: &[u8]) -> io::Result<()> {
    use FallocateFlags as Mode;
    let mode = match call {
        RangeCall::Write => return writable(path)?.write_all_at(data, offset),
        RangeCall::Direct => return write_direct(path, offset, data),
        RangeCall::Mapped => return write_mapped(&writable(path)?, offset, data),
        RangeCall::Allocate => Mode::empty(),
        RangeCall::AllocateKeepSize => Mode::FALLOC_FL_KEEP_SIZE,
        RangeCall::Punch => Mode::FALLOC_FL_PUNCH_HOLE | Mode::FALLOC_FL_KEEP_SIZE,
        RangeCall::Zero => Mode::FALLOC_FL_ZERO_RANGE,
        RangeCall::ZeroKeepSize => Mode::FALLOC_FL_ZERO_RANGE | Mode::FALLOC_FL_KEEP_SIZE,
        RangeCall::Collapse => Mode::FALLOC_FL_COLLAPSE_RANGE,
        RangeCall::Insert => Mode::FALLOC_FL_INSERT_RANGE,
    };
    match fallocate(writable(path)?, mode, offset as i64, length as i64) {
        // The filesystem's blocks are larger than ours.
        Err(Errno::EINVAL) if call.needs_whole_blocks() => Err(io::ErrorKind::Unsupported.into()),
        done => Ok(done?),
    }
}

impl Calls for Kernel<'_> {
    fn perform(&mut self, top: &Path, op: &Op, data: &[u8]) -> io::Result<()> {
        let at = |path: &str| self.root.join(top).join(path);
        match op {
            Op::Create(path) => File::create_new(at(path)).map(drop),
            Op::Mkdir(path) => fs::create_dir(at(path)),
            Op::Unlink(path) => fs::remove_file(at(path)),
            Op::Rmdir(path) => fs::remove_dir(at(path)),
            Op::Link { from, to } => fs::hard_link(at(from), at(to)),
            Op::Rename { from, to } => fs::rename(at(from), at(to)),
            Op::Range { call, path, offset, length } => {
                on_range(*call, &at(path), *offset, *length, data)
            }
            Op::Append { path, .. } => File::options().append(true).open(at(path))?.write_all(data),
            Op::Truncate { path, size } => writable(&at(path))?.set_len(*size),
            Op::SetXattr { path, name, .. } => {
                Ok(setxattr(at(path), name, data, XattrFlags::empty())?)
            }
            Op::RemoveXattr { path, name } => Ok(removexattr(at(path), name)?),
            Op::Fsync(path) => File::open(at(path))?.sync_all(),
            Op::Fdatasync(path) => File::open(at(path))?.sync_data(),
            Op::Sync => {
                let root = File::open(&self.root)?;
                syncfs(&root)?;
                // Linux passes `fsync` on to a FUSE daemon, but not `syncfs`. Any other filesystem
                // gets none, since it could hide a fault of its `syncfs`.
                let is_fuse = fstatfs(&root)?.filesystem_type() == FUSE_SUPER_MAGIC;
                if is_fuse { root.sync_all() } else { Ok(()) }
            }
        }
    }

    fn status(&mut self, path: &Path) -> io::Result<Status> {
        let found = fs::symlink_metadata(self.root.join(path))?;
        let kind = match (found.is_file(), found.is_dir()) {
            (true, _) => Kind::File,
            (_, true) => Kind::Directory,
            _ => Kind::Other,
        };
        Ok(Status { kind, inode: found.ino(), links: found.nlink(), size: found.len() })
    }

    fn list(&mut self, path: &Path) -> io::Result<Vec<String>> {
        let entries = fs::read_dir(self.root.join(path))?;
        entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    fn read(&mut self, path: &Path) -> io::Result<Vec<u8>> {
        let (mut file, mut data) = (File::open(self.root.join(path))?, Vec::new());
        posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED)?;
        self.ours.as_mut().map(|ours| ours.with(|it| it.drop_cached_data())).transpose()?;
        file.read_to_end(&mut data).map(|_| data)
    }

    fn xattr(&mut self, path: &Path, name: &str) -> io::Result<Option<Vec<u8>>> {
        let path = self.root.join(path);
        let mut value = match getxattr_query(&path, name) {
            Err(rustix::io::Errno::NODATA | rustix::io::Errno::NOTSUP) => return Ok(None),
            length => vec![0; length?],
        };
        getxattr(&path, name, &mut value[..])?;
        Ok(Some(value))
    }
}
