//! Every change to an image's file goes through here, so that tests can fail it or lose it.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::LazyLock;

use nix::fcntl::{FallocateFlags, fallocate};
use smrlab_units::Bytes;

#[cfg(test)]
use super::simulated_host::{Operation, intercept};

/// Names one boot of the host. Unsynced writes can be trusted only during the boot that made them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct BootId(pub u128);

impl BootId {
    /// `None` on a host that does not say.
    pub fn current() -> Option<Self> {
        static CURRENT: LazyLock<Option<BootId>> = LazyLock::new(|| {
            let text = fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
            u128::from_str_radix(&text.trim().replace('-', ""), 16).ok().map(BootId)
        });
        *CURRENT
    }
}

pub(super) fn write(file: &File, data: &[u8], offset: Bytes) -> io::Result<()> {
    if data.is_empty() {
        return Ok(());
    }
    #[cfg(test)]
    intercept(Operation::Write(offset, data.to_vec()))?;
    file.write_all_at(data, offset.0)
}

pub(super) fn sync(file: &File) -> io::Result<()> {
    #[cfg(test)]
    if intercept(Operation::Sync)? {
        return Ok(());
    }
    file.sync_data()
}

/// Makes the file at least `length` long.
pub(super) fn extend(file: &File, length: Bytes) -> io::Result<()> {
    if length.0 <= file.metadata()?.len() {
        return Ok(());
    }
    #[cfg(test)]
    intercept(Operation::Extend(length))?;
    file.set_len(length.0)
}

pub(super) fn punch_hole(file: &File, offset: Bytes, length: Bytes) -> io::Result<()> {
    #[cfg(test)]
    intercept(Operation::Punch(offset, length))?;
    let flags = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
    Ok(fallocate(file, flags, offset.0.cast_signed(), length.0.cast_signed())?)
}
