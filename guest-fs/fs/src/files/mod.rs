//! Operations on a file's contents. Most of them are a series of changes.
//!
//! A function that takes only the volume needs no new space, and works on a full filesystem. One
//! that also takes the `Admission` may have to wait for cleaning.

pub mod classes;
pub mod fallocate;
pub mod read;
pub mod truncate;
pub mod updates;
pub mod write;

use std::ops::Range;

use smrlab_codes::SectorLayout;

use crate::block::BLOCK_BYTES;
use crate::error::{Error, Result};
use crate::format::inode::{Attributes, Ino, MAX_FILE_SIZE};
use crate::namespace::inodes;
use crate::volume::Volume;

/// Edits an inode as a change of its own.
pub fn update_inode(
    volume: &mut Volume,
    ino: Ino,
    edit: impl FnOnce(&mut Attributes),
) -> Result<Attributes> {
    inodes::find(volume.tree()?, ino)?;
    volume.reserve()?.apply(|change| inodes::edit(change.now(), change.editor(), ino, edit))
}

fn layout_of(volume: &mut Volume, ino: Ino) -> Result<SectorLayout> {
    let class = inodes::get(volume.tree()?, ino)?.class;
    Ok(volume.sector_layout(class))
}

/// The blocks that hold any of `bytes`.
fn blocks_holding(bytes: &Range<u64>) -> Range<u64> {
    bytes.start / BLOCK_BYTES..bytes.end.div_ceil(BLOCK_BYTES)
}

/// The end of a range of bytes, if a file can be that large.
fn checked_end(offset: u64, length: u64) -> Result<u64> {
    offset.checked_add(length).filter(|&end| end <= MAX_FILE_SIZE).ok_or(Error::FileTooLarge)
}
