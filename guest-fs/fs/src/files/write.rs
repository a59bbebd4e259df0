//! Writes a file's bytes. [`Writer::write_blocks`] is the one place that orders a write's steps.

use std::ops::Range;

use smrlab_codes::SectorLayout;

use super::updates::UpdateTracker;
use super::{blocks_holding, checked_end, layout_of};
use crate::block::{BLOCK, BLOCK_BYTES, Block};
use crate::error::{Error, Result};
use crate::format::inode::{Attributes, Ino};
use crate::namespace::inodes;
use crate::protection::stripes;
use crate::upkeep::{Admission, encoder};
use crate::volume::{Volume, WriteSource};

/// Writes to one file in the sector layout of one class.
pub(super) struct Writer<'a> {
    volume: &'a mut Volume,
    admission: &'a mut Admission,
    ino: Ino,
    layout: SectorLayout,
}

impl<'a> Writer<'a> {
    pub fn new(
        volume: &'a mut Volume,
        admission: &'a mut Admission,
        ino: Ino,
        layout: SectorLayout,
    ) -> Self {
        Self { volume, admission, ino, layout }
    }

    /// Replaces as many blocks from `first` on as one change holds, and lets `update` edit the
    /// inode in the same change.
    pub(super) fn write_blocks(
        &mut self,
        first: u64,
        contents: Vec<Box<Block>>,
        source: WriteSource,
        update: impl FnOnce(&mut Attributes),
    ) -> Result<()> {
        let Self { ino, layout, .. } = *self;
        self.volume.check_writable()?;
        // 1. Read whatever the write depends on, and turn its blocks into sectors.
        let write =
            stripes::stage_write(&mut self.volume.decoder()?, ino, layout, first, contents)?;
        let last = write.blocks.clone().next_back().unwrap_or(first);
        // 2. Make space. All cleaning and committing on behalf of this write happens here.
        let reservation = self.admission.reserve_write(self.volume, &write)?;
        // 3. Write, in memory.
        reservation.apply(|change| change.write(write, source, update))?;
        // 4. The write is complete. Encode the groups that it has moved past.
        encoder::encode_behind(self.volume, ino, layout.primary(first), layout.primary(last))
    }

    /// Writes `data` at `offset`, where the caller has checked that it fits a file. `is_update`
    /// counts the write in the inode. Returns how many bytes were written.
    fn write(&mut self, offset: u64, data: &[u8], is_update: bool) -> Result<usize> {
        let end = offset + data.len() as u64;
        // Once a whole change does not fit, go on block by block to use up what is left.
        let (mut at, mut is_nearly_full) = (offset, false);
        while at < end {
            let block = at / BLOCK_BYTES;
            let next =
                if is_nearly_full { block + 1 } else { stripes::end_of_change(self.layout, block) };
            let piece = (at - offset) as usize..(end.min(next * BLOCK_BYTES) - offset) as usize;
            match self.write_piece(at, &data[piece.clone()], is_update && at == offset) {
                Ok(()) => at += piece.len() as u64,
                Err(Error::NoSpace) if !is_nearly_full => is_nearly_full = true,
                Err(_) if at > offset && !self.volume.is_stopped() => break,
                Err(error) => return Err(error),
            }
        }
        Ok((at - offset) as usize)
    }

    fn write_piece(&mut self, offset: u64, data: &[u8], is_update: bool) -> Result<()> {
        let size = inodes::get(self.volume.tree()?, self.ino)?.size;
        let end = offset + data.len() as u64;
        let span = blocks_holding(&(offset..end));
        let mut blocks = Vec::new();
        for index in span.clone() {
            let start = index * BLOCK_BYTES;
            let new = offset.max(start)..end.min(start + BLOCK_BYTES);
            let old_end = size.min(start + BLOCK_BYTES);
            let keeps_some = start < size && (new.start > start || new.end < old_end);
            let mut block = if keeps_some { self.read_block(index)? } else { Box::new([0; BLOCK]) };
            block[(new.start - start) as usize..(new.end - start) as usize]
                .copy_from_slice(&data[(new.start - offset) as usize..(new.end - offset) as usize]);
            blocks.push(block);
        }
        let now = self.volume.now();
        self.write_blocks(span.start, blocks, WriteSource::User, |file| {
            file.updates = file.updates.saturating_add(is_update.into());
            file.size = file.size.max(end);
            file.touch(now);
        })
    }

    fn read_block(&mut self, index: u64) -> Result<Box<Block>> {
        let mut decoder = self.volume.decoder()?;
        let bytes = stripes::read_blocks(&mut decoder, self.ino, self.layout, index..index + 1)?;
        Ok(bytes.into_boxed_slice().try_into().expect("one block was asked for"))
    }
}

/// Zeroes `bytes`, which lie within one block.
pub(super) fn zero_in_block(
    volume: &mut Volume,
    admission: &mut Admission,
    ino: Ino,
    bytes: Range<u64>,
) -> Result<()> {
    if bytes.is_empty() {
        return Ok(());
    }
    let (index, layout) = (bytes.start / BLOCK_BYTES, layout_of(volume, ino)?);
    let mut writer = Writer::new(volume, admission, ino, layout);
    let mut block = writer.read_block(index)?;
    let start = (bytes.start % BLOCK_BYTES) as usize;
    let part = &mut block[start..][..(bytes.end - bytes.start) as usize];
    if part.iter().all(|&byte| byte == 0) {
        return Ok(());
    }
    part.fill(0);
    writer.write_blocks(index, vec![block], WriteSource::User, |_| {})
}

/// Zeroes the rest of a file's last block, before the file grows over it. Shrinking a file leaves
/// stale bytes there, so that it needs no space.
pub(super) fn zero_beyond_end(
    volume: &mut Volume,
    admission: &mut Admission,
    file: &Attributes,
) -> Result<()> {
    zero_in_block(volume, admission, file.ino, file.size..file.size.next_multiple_of(BLOCK_BYTES))
}

/// See [`crate::Filesystem::write`].
pub fn write(
    volume: &mut Volume,
    admission: &mut Admission,
    updates: &mut UpdateTracker,
    ino: Ino,
    offset: u64,
    data: &[u8],
) -> Result<usize> {
    let file = inodes::find_file(volume.tree()?, ino)?;
    volume.check_writable()?;
    checked_end(offset, data.len() as u64)?;
    if offset > file.size && !data.is_empty() {
        zero_beyond_end(volume, admission, &file)?;
    }
    let layout = volume.sector_layout(file.class);
    let is_update = !data.is_empty() && updates.is_update(volume.tree()?, &file, offset)?;
    let written = Writer::new(volume, admission, ino, layout).write(offset, data, is_update)?;
    updates.record_write(&file, offset + written as u64, is_update);
    Ok(written)
}
