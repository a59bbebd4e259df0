//! Converts between the kernel's types and the filesystem's.

use std::time::SystemTime;

use fuser::{Errno, FileAttr, FileType, INodeNo, Owner, RenameFlags, TimeOrNow};
use nix::libc;
use smrlab_fs::{Access, Allocate, Attributes, Error, Kind, Rename, SetXattr};

pub const BLOCK: u32 = 4096;
/// The unit of `st_blocks`.
const STAT_BLOCK: u32 = 512;

pub fn errno(error: Error) -> Errno {
    if matches!(error, Error::Damaged(_) | Error::Drive(_)) {
        // A program sees only EIO, so this is the one place that reports why.
        _ = std::io::Write::write_all(
            &mut std::io::stderr(),
            format!("smrlab fs: {error}\n").as_bytes(),
        );
    }
    Errno::from_i32(error.errno())
}

pub fn file_type(kind: Kind) -> FileType {
    match kind {
        Kind::Fifo => FileType::NamedPipe,
        Kind::CharacterDevice => FileType::CharDevice,
        Kind::Directory => FileType::Directory,
        Kind::BlockDevice => FileType::BlockDevice,
        Kind::File => FileType::RegularFile,
        Kind::Symlink => FileType::Symlink,
        Kind::Socket => FileType::Socket,
    }
}

pub fn file_attr(file: &Attributes) -> FileAttr {
    FileAttr {
        ino: INodeNo(file.ino.0),
        size: file.size,
        blocks: file.blocks * u64::from(BLOCK / STAT_BLOCK),
        atime: file.accessed,
        mtime: file.modified,
        ctime: file.changed,
        crtime: SystemTime::UNIX_EPOCH,
        kind: file_type(file.kind),
        perm: file.access.mode,
        nlink: file.links,
        uid: file.access.uid,
        gid: file.access.gid,
        rdev: file.device,
        blksize: BLOCK,
        flags: 0,
    }
}

/// The kernel has applied the umask already.
pub fn access(mode: u32, owner: Owner) -> Access {
    Access { mode: mode as u16, uid: owner.uid, gid: owner.gid }
}

pub fn time(time: TimeOrNow) -> SystemTime {
    match time {
        TimeOrNow::SpecificTime(time) => time,
        TimeOrNow::Now => SystemTime::now(),
    }
}

/// Also returns whether the rename is to leave a whiteout.
pub fn rename(flags: RenameFlags) -> Result<(Rename, bool), Errno> {
    let how = match flags.bits() & !libc::RENAME_WHITEOUT {
        0 => Rename::Replace,
        libc::RENAME_NOREPLACE => Rename::NoReplace,
        libc::RENAME_EXCHANGE => Rename::Exchange,
        _ => return Err(Errno::EINVAL),
    };
    Ok((how, flags.bits() & libc::RENAME_WHITEOUT != 0))
}

pub fn allocate(mode: i32) -> Result<Allocate, Errno> {
    let keep_size = mode & libc::FALLOC_FL_KEEP_SIZE != 0;
    match mode & !libc::FALLOC_FL_KEEP_SIZE {
        0 => Ok(Allocate::Reserve { keep_size }),
        libc::FALLOC_FL_PUNCH_HOLE if keep_size => Ok(Allocate::PunchHole),
        libc::FALLOC_FL_ZERO_RANGE => Ok(Allocate::Zero { keep_size }),
        _ => Err(Errno::EOPNOTSUPP),
    }
}

pub fn set_xattr(flags: i32) -> Result<SetXattr, Errno> {
    match flags {
        0 => Ok(SetXattr::Either),
        libc::XATTR_CREATE => Ok(SetXattr::Create),
        libc::XATTR_REPLACE => Ok(SetXattr::Replace),
        _ => Err(Errno::EINVAL),
    }
}

/// Refuses unsupported namespaces. That matters most for access control lists: `cp -a` would set
/// one in place of the mode, and nothing would enforce it.
pub fn xattr_name(name: &[u8]) -> Result<&[u8], Errno> {
    let namespaces: [&[u8]; 3] = [b"user.", b"trusted.", b"security."];
    match namespaces.iter().find_map(|namespace| name.strip_prefix(*namespace)) {
        Some([]) => Err(Errno::EINVAL),
        Some(_) => Ok(name),
        None => Err(Errno::EOPNOTSUPP),
    }
}
