//! Finds the superblocks on a drive.

use crate::block::BLOCK;
use crate::disk::Disk;
use crate::error::{Error, Result};
use crate::format::superblock::{SUPERBLOCKS, Superblock};
use crate::layout::DiskLayout;

/// Returns each block that is set aside for a superblock, with the result of reading it.
pub fn read_superblocks(disk: &mut Disk) -> Result<Vec<(u64, Result<Superblock>)>> {
    let start = DiskLayout::of(disk, disk.blocks())?.start;
    let mut places = Vec::new();
    for block in start..disk.blocks().min(start + SUPERBLOCKS) {
        let mut bytes = [0; BLOCK];
        match disk.read(block, &mut bytes) {
            Err(error) if !error.is_local() => return Err(error),
            read => places.push((block, read.and_then(|()| Superblock::decode(&bytes)))),
        }
    }
    Ok(places)
}

/// Returns the valid superblock with the highest generation.
pub fn newest(disk: &mut Disk) -> Result<Superblock> {
    let (mut found, mut fault) = (Vec::new(), Error::NoFilesystem);
    for (block, copy) in read_superblocks(disk)? {
        match copy {
            Ok(superblock) => found.push(superblock),
            Err(Error::NoFilesystem) => {}
            Err(newer @ Error::Newer(_)) => return Err(newer),
            Err(error) => {
                tracing::warn!(block, %error, "skipping a copy of the superblock");
                fault = error;
            }
        }
    }
    found.into_iter().max_by_key(|superblock| superblock.generation).ok_or(fault)
}
