//! Reads a file's bytes, and finds its holes.

use std::ops::Range;

use super::blocks_holding;
use crate::block::BLOCK_BYTES;
use crate::data::extents;
use crate::error::Result;
use crate::format::inode::{Attributes, Ino};
use crate::namespace::inodes;
use crate::protection::stripes;
use crate::volume::Volume;

/// A read is served in pieces of this many blocks (4 MiB), which bounds its memory.
pub(super) const READ_PIECE: u64 = 1024;

/// See [`crate::Filesystem::read`].
pub fn read(volume: &mut Volume, ino: Ino, offset: u64, buffer: &mut [u8]) -> Result<usize> {
    let Attributes { size, class, .. } = inodes::find_file(volume.tree()?, ino)?;
    let layout = volume.sector_layout(class);
    let end = size.min(offset.saturating_add(buffer.len() as u64));
    let (mut decoder, mut at) = (volume.decoder()?, offset);
    while at < end {
        let piece = at..end.min((at / BLOCK_BYTES + READ_PIECE) * BLOCK_BYTES);
        let blocks = stripes::read_blocks(&mut decoder, ino, layout, blocks_holding(&piece))?;
        let wanted = &blocks[(at % BLOCK_BYTES) as usize..][..(piece.end - at) as usize];
        buffer[(at - offset) as usize..][..wanted.len()].copy_from_slice(wanted);
        at = piece.end;
    }
    Ok((at - offset) as usize)
}

/// See [`crate::Filesystem::next_data`].
pub fn next_data(volume: &mut Volume, ino: Ino, offset: u64) -> Result<Option<Range<u64>>> {
    let Attributes { size, class, .. } = inodes::find_file(volume.tree()?, ino)?;
    let (layout, block) = (volume.sector_layout(class), offset.min(size) / BLOCK_BYTES);
    volume.write_back(ino)?;
    let blocks = extents::next_stored_blocks(volume.tree()?, ino, layout, block)?;
    let bytes = blocks.map(|it| offset.max(it.start * BLOCK_BYTES)..size.min(it.end * BLOCK_BYTES));
    Ok(bytes.filter(|bytes| !bytes.is_empty()))
}
