//! `fallocate`: preallocating, punching and zeroing a range.

use std::ops::Range;

use smrlab_codes::SectorLayout;

use super::truncate::punch_blocks;
use super::write::{zero_beyond_end, zero_in_block};
use super::{blocks_holding, checked_end, update_inode};
use crate::block::BLOCK_BYTES;
use crate::data::extents;
use crate::error::{Error, Result};
use crate::format::inode::Ino;
use crate::namespace::inodes;
use crate::protection::{Effort, groups_of, stripes};
use crate::upkeep::{Admission, encoder};
use crate::volume::Volume;

/// What [`crate::Filesystem::allocate`] does to a range.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Allocate {
    /// Sets space aside, so that the first write to each of its blocks cannot run out of space.
    Reserve { keep_size: bool },
    /// Frees it. It then reads as zeros.
    PunchHole,
    /// Makes it read as zeros, and sets space aside for it.
    Zero { keep_size: bool },
}

/// See [`crate::Filesystem::allocate`].
pub fn allocate(
    volume: &mut Volume,
    admission: &mut Admission,
    ino: Ino,
    offset: u64,
    length: u64,
    how: Allocate,
) -> Result<()> {
    let file = inodes::find_file(volume.tree()?, ino)?;
    volume.check_writable()?;
    volume.check_class(file.class)?;
    if length == 0 {
        return Err(Error::Invalid("the range is empty"));
    }
    let bytes = offset..checked_end(offset, length)?;
    let layout = volume.sector_layout(file.class);
    let (zeroes, preallocates, keep_size) = match how {
        Allocate::Reserve { keep_size } => (false, true, keep_size),
        Allocate::PunchHole => (true, false, true),
        Allocate::Zero { keep_size } => (true, true, keep_size),
    };
    if preallocates {
        // This comes first, so that nothing is zeroed if there is not enough space.
        preallocate(volume, admission, ino, layout, blocks_holding(&bytes))?;
    }
    if zeroes {
        zero(volume, admission, ino, bytes.clone())?;
    }
    if zeroes && preallocates {
        preallocate(volume, admission, ino, layout, blocks_holding(&bytes))?;
    }
    let size = if keep_size { file.size } else { file.size.max(bytes.end) };
    if size > file.size {
        zero_beyond_end(volume, admission, &file)?;
    }
    let now = volume.now();
    update_inode(volume, ino, |file| {
        file.size = size;
        file.touch(now);
    })
    .map(drop)
}

fn zero(volume: &mut Volume, admission: &mut Admission, ino: Ino, bytes: Range<u64>) -> Result<()> {
    let whole = bytes.start.div_ceil(BLOCK_BYTES)..bytes.end / BLOCK_BYTES;
    if whole.start > whole.end {
        return zero_in_block(volume, admission, ino, bytes);
    }
    // A hole in the middle of an extent splits it, which grows the tree.
    punch_blocks(volume, ino, whole.clone(), |volume| admission.reserve_split(volume))?;
    zero_in_block(volume, admission, ino, bytes.start..whole.start * BLOCK_BYTES)?;
    zero_in_block(volume, admission, ino, whole.end * BLOCK_BYTES..bytes.end)
}

/// Promises space to the holes among `blocks`, and to their redundancy.
pub(super) fn preallocate(
    volume: &mut Volume,
    admission: &mut Admission,
    ino: Ino,
    layout: SectorLayout,
    blocks: Range<u64>,
) -> Result<()> {
    encoder::encode(volume, groups_of(ino), Effort::Read)?;
    volume.write_back(ino)?;
    let holes = stripes::sectors_to_reserve(volume.tree()?, ino, layout, &blocks)?;
    volume.budget().check_growth(holes.iter().map(|hole| hole.end - hole.start).sum())?;
    for hole in holes {
        let reservation = admission.reserve_metadata(volume)?;
        admission.add_blocks(reservation, hole.end - hole.start)?.apply(|change| {
            // Making space may have put parity into the hole.
            let rest = extents::gaps(change.editor(), ino, hole)?;
            change.preallocate(ino, rest)
        })?;
    }
    Ok(())
}
