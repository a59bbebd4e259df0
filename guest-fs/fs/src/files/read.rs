//! Reads a file's bytes, and finds its holes.

use std::ops::Range;

use super::blocks_holding;
use crate::block::BLOCK_BYTES;
use crate::error::Result;
use crate::format::inode::{Attributes, Ino};
use crate::namespace::inodes;
use crate::protection::stripes;
use crate::volume::Volume;

/// A read is served in pieces of this many blocks (4 MiB), which bounds its memory.
pub(super) const READ_PIECE: u64 = 1024;

/// See [`crate::Filesystem::read`].
pub fn read(volume: &mut Volume, ino: Ino, offset: u64, buffer: &mut [u8]) -> Result<usize> {
    volume.check_has_data()?;
    let read = read_pieces(volume, ino, offset, buffer.len() as u64, |piece, blocks| {
        let length = (piece.end - piece.start) as usize;
        let wanted = &blocks[(piece.start % BLOCK_BYTES) as usize..][..length];
        buffer[(piece.start - offset) as usize..][..length].copy_from_slice(wanted);
    });
    read.map(|length| length as usize)
}

/// See [`crate::Filesystem::read_dataless`].
pub fn read_dataless(volume: &mut Volume, ino: Ino, offset: u64, length: u64) -> Result<u64> {
    volume.check_is_dataless()?;
    read_pieces(volume, ino, offset, length, |_, _| {})
}

/// Calls `deliver` with each range of bytes, and the blocks that hold it.
fn read_pieces(
    volume: &mut Volume,
    ino: Ino,
    offset: u64,
    length: u64,
    mut deliver: impl FnMut(&Range<u64>, &[u8]),
) -> Result<u64> {
    let Attributes { size, class, .. } = inodes::find_file(volume.tree()?, ino)?;
    volume.check_class(class)?;
    let layout = volume.sector_layout(class);
    let end = size.min(offset.saturating_add(length));
    let (mut decoder, mut at) = (volume.decoder()?, offset);
    while at < end {
        let piece = at..end.min((at / BLOCK_BYTES + READ_PIECE) * BLOCK_BYTES);
        deliver(&piece, &stripes::read_blocks(&mut decoder, ino, layout, blocks_holding(&piece))?);
        at = piece.end;
    }
    Ok(at - offset)
}

/// See [`crate::Filesystem::next_data`].
pub fn next_data(volume: &mut Volume, ino: Ino, offset: u64) -> Result<Option<Range<u64>>> {
    let Attributes { size, class, .. } = inodes::find_file(volume.tree()?, ino)?;
    let (layout, block) = (volume.sector_layout(class), offset.min(size) / BLOCK_BYTES);
    volume.write_back(ino)?;
    let blocks = stripes::next_stored_blocks(&mut volume.reader()?, ino, layout, block)?;
    let bytes = blocks.map(|it| offset.max(it.start * BLOCK_BYTES)..size.min(it.end * BLOCK_BYTES));
    Ok(bytes.filter(|bytes| !bytes.is_empty()))
}
