//! Writes a file's bytes. [`Writer::write_blocks`] is the one place that orders a write's steps.

use std::ops::Range;

use smrlab_codes::{Class, SectorLayout};

use super::updates::UpdateTracker;
use super::{blocks_holding, checked_end};
use crate::block::{BLOCK, BLOCK_BYTES, Block};
use crate::data::{Pages, extents};
use crate::error::{Error, Result};
use crate::format::inode::{Attributes, Ino};
use crate::namespace::inodes;
use crate::protection::stripes::{self, SpaceForTails};
use crate::space::MAX_CHANGE;
use crate::upkeep::{Admission, encoder};
use crate::volume::{Volume, WriteSource};

/// The bytes of a write, or only their number.
#[derive(Clone, Copy)]
pub enum Payload<'a> {
    Data(&'a [u8]),
    Dataless(u64),
}

impl Payload<'_> {
    fn len(self) -> u64 {
        match self {
            Self::Data(data) => data.len() as u64,
            Self::Dataless(length) => length,
        }
    }

    fn part(self, bytes: Range<u64>) -> Self {
        match self {
            Self::Data(data) => Self::Data(&data[bytes.start as usize..bytes.end as usize]),
            Self::Dataless(_) => Self::Dataless(bytes.end - bytes.start),
        }
    }
}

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
        pages: Pages,
        source: WriteSource,
        update: impl FnOnce(&mut Attributes),
    ) -> Result<()> {
        let Self { ino, layout, .. } = *self;
        self.volume.check_writable()?;
        // 1. Read whatever the write depends on, and turn its blocks into sectors.
        let space = self.space_for_tails();
        let mut decoder = self.volume.decoder()?;
        let write = stripes::stage_write(&mut decoder, ino, layout, first, pages, space)?;
        let last = write.blocks.clone().next_back().unwrap_or(first);
        // 2. Make space. All cleaning and committing on behalf of this write happens here.
        let reservation = self.admission.reserve_write(self.volume, &write)?;
        // 3. Write, in memory.
        reservation.apply(|change| change.write(write, source, update))?;
        // 4. The write is complete. Encode the groups that it has moved past.
        encoder::encode_behind(self.volume, ino, layout.primary(first), layout.primary(last))
    }

    /// Extra tail sectors never take the last quarter of the space. So an overwrite cannot fail for
    /// them, and they do not make the cleaner work on a nearly full drive.
    fn space_for_tails(&self) -> SpaceForTails {
        let budget = self.volume.budget();
        let total = self.volume.space().area().capacity().saturating_sub(budget.withheld());
        if budget.available() > total / 4 { SpaceForTails::Ample } else { SpaceForTails::Short }
    }

    /// Writes `data` at `offset`, where the caller has checked that it fits a file. `is_update`
    /// counts the write in the inode. Returns how many bytes were written.
    fn write(&mut self, offset: u64, data: Payload<'_>, is_update: bool) -> Result<u64> {
        let end = offset + data.len();
        // Once a whole change does not fit, go on block by block to use up what is left.
        let (mut at, mut is_nearly_full) = (offset, false);
        while at < end {
            let blocks = blocks_holding(&(at..end));
            let next =
                if is_nearly_full { Ok(blocks.start + 1) } else { self.end_of_change(blocks) };
            let written = next.and_then(|next| {
                let piece = data.part(at - offset..end.min(next * BLOCK_BYTES) - offset);
                self.write_piece(at, piece, is_update && at == offset).map(|()| piece.len())
            });
            match written {
                Ok(length) => at += length,
                Err(Error::NoSpace) if !is_nearly_full => is_nearly_full = true,
                Err(_) if at > offset && !self.volume.is_stopped() => break,
                Err(error) => return Err(error),
            }
        }
        Ok(at - offset)
    }

    /// The block at which the first change of a write of `blocks` must end.
    fn end_of_change(&mut self, blocks: Range<u64>) -> Result<u64> {
        let small = stripes::end_of_change(self.layout, blocks.start);
        if blocks.end <= small || self.layout.class() != Class::None {
            return Ok(small);
        }
        let large = blocks.start + Admission::max_write(self.volume, blocks.end - blocks.start);
        let limit = MAX_CHANGE as usize;
        let replaced =
            extents::overlapping(self.volume.tree()?, self.ino, blocks.start..large, limit)?;
        Ok(if replaced.len() < limit { large } else { small })
    }

    fn write_piece(&mut self, offset: u64, data: Payload<'_>, is_update: bool) -> Result<()> {
        let size = inodes::get(self.volume.tree()?, self.ino)?.size;
        let end = offset + data.len();
        let span = blocks_holding(&(offset..end));
        let new_in =
            |index: u64| offset.max(index * BLOCK_BYTES)..end.min((index + 1) * BLOCK_BYTES);
        let keeps_some = |index: u64| {
            let (start, new) = (index * BLOCK_BYTES, new_in(index));
            start < size && (new.start > start || new.end < size.min(start + BLOCK_BYTES))
        };
        let pages = if let Payload::Data(data) = data {
            let page = |index: u64| {
                let (start, new) = (index * BLOCK_BYTES, new_in(index));
                let old = if keeps_some(index) { self.read_block(index)? } else { None };
                let mut page = old.unwrap_or_else(|| Box::new([0; BLOCK]));
                page[(new.start - start) as usize..(new.end - start) as usize].copy_from_slice(
                    &data[(new.start - offset) as usize..(new.end - offset) as usize],
                );
                Ok(page)
            };
            Pages::Data(span.clone().map(page).collect::<Result<_>>()?)
        } else {
            let mut blocks = span.clone();
            let ends = [blocks.next(), blocks.next_back()].into_iter().flatten();
            ends.filter(|&index| keeps_some(index))
                .try_for_each(|it| self.read_block(it).map(drop))?;
            Pages::Dataless(span.end - span.start)
        };
        let now = self.volume.now();
        self.write_blocks(span.start, pages, WriteSource::User, |file| {
            file.updates = file.updates.saturating_add(is_update.into());
            file.size = file.size.max(end);
            file.touch(now);
        })
    }

    /// A dataless filesystem takes the time to read it, and returns `None`.
    fn read_block(&mut self, index: u64) -> Result<Option<Box<Block>>> {
        let mut decoder = self.volume.decoder()?;
        let bytes = stripes::read_blocks(&mut decoder, self.ino, self.layout, index..index + 1)?;
        Ok(bytes.into_boxed_slice().try_into().ok())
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
    let Attributes { size, class, .. } = inodes::get(volume.tree()?, ino)?;
    let (index, layout) = (bytes.start / BLOCK_BYTES, volume.sector_layout(class));
    volume.check_class(class)?;
    let mut writer = Writer::new(volume, admission, ino, layout);
    let pages = if let Some(mut block) = writer.read_block(index)? {
        let start = (bytes.start % BLOCK_BYTES) as usize;
        let part = &mut block[start..][..(bytes.end - bytes.start) as usize];
        if part.iter().all(|&byte| byte == 0) {
            return Ok(());
        }
        part.fill(0);
        Pages::one(block)
    } else {
        // Without data, holes and whatever lies beyond the end count as zeros, and nothing else.
        if bytes.start >= size
            || writer.volume.reader()?.occupied(ino, index..index + 1)?.is_empty()
        {
            return Ok(());
        }
        Pages::Dataless(1)
    };
    writer.write_blocks(index, pages, WriteSource::User, |_| {})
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
    data: Payload<'_>,
) -> Result<u64> {
    match data {
        Payload::Data(_) => volume.check_has_data()?,
        Payload::Dataless(_) => volume.check_is_dataless()?,
    }
    let file = inodes::find_file(volume.tree()?, ino)?;
    volume.check_writable()?;
    volume.check_class(file.class)?;
    let is_empty = checked_end(offset, data.len())? == offset;
    if offset > file.size && !is_empty {
        zero_beyond_end(volume, admission, &file)?;
    }
    let layout = volume.sector_layout(file.class);
    let is_update = !is_empty && updates.is_update(volume.tree()?, &file, offset)?;
    let written = Writer::new(volume, admission, ino, layout).write(offset, data, is_update)?;
    updates.record_write(&file, offset + written, is_update);
    Ok(written)
}
