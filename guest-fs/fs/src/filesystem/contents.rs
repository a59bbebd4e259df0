//! A file as bytes: reading, writing and changing its size.

use std::ops::Range;

use smrlab_codes::{Class, SectorLayout};

use super::Filesystem;
use super::blocks::Writer;
use super::room::Effect;
use super::stripes::end_of_step;
use crate::block::{BLOCK, BLOCK_BYTES, Block};
use crate::error::{Error, Result};
use crate::format::inode::{Attributes, Ino, Kind, LARGEST_FILE};
use crate::format::key::Table;
use crate::format::protection::region;

/// A read is served in pieces of this many blocks (4 MiB), which bounds its memory.
const READ_PIECE: u64 = 1024;

/// The blocks that hold any of `bytes`.
pub(super) fn blocks_holding(bytes: &Range<u64>) -> Range<u64> {
    bytes.start / BLOCK_BYTES..bytes.end.div_ceil(BLOCK_BYTES)
}

pub(super) fn end_of(offset: u64, length: u64) -> Result<u64> {
    offset.checked_add(length).filter(|&end| end <= LARGEST_FILE).ok_or(Error::FileTooLarge)
}

impl Filesystem {
    pub(super) fn regular_file(&mut self, ino: Ino) -> Result<Attributes> {
        let file = self.attributes(ino)?;
        match file.kind {
            Kind::File => Ok(file),
            Kind::Directory => Err(Error::IsADirectory),
            _ => Err(Error::Invalid("not a regular file")),
        }
    }

    /// Fills `buffer` from `offset` on, up to the file's end. Returns how many bytes that was.
    pub fn read(&mut self, ino: Ino, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let Attributes { size, class, .. } = self.regular_file(ino)?;
        let layout = self.codes().layout(class);
        let end = size.min(offset.saturating_add(buffer.len() as u64));
        let mut at = offset;
        while at < end {
            let piece = at..end.min((at / BLOCK_BYTES + READ_PIECE) * BLOCK_BYTES);
            let blocks = self.read_blocks(ino, layout, blocks_holding(&piece))?;
            let wanted = &blocks[(at % BLOCK_BYTES) as usize..][..(piece.end - at) as usize];
            buffer[(at - offset) as usize..][..wanted.len()].copy_from_slice(wanted);
            at = piece.end;
        }
        Ok((at - offset) as usize)
    }

    /// Returns how many bytes were written: fewer than asked only if the next would fail.
    pub fn write(&mut self, ino: Ino, offset: u64, data: &[u8]) -> Result<usize> {
        let file = self.regular_file(ino)?;
        self.check_writable()?;
        let end = end_of(offset, data.len() as u64)?;
        if offset > file.size && !data.is_empty() {
            self.clear_tail(&file)?;
        }
        let layout = self.codes().layout(file.class);
        let is_update = !data.is_empty() && self.is_update(&file, offset)?;
        let (mut at, mut is_tight) = (offset, false);
        while at < end {
            let block = at / BLOCK_BYTES;
            let next = if is_tight { block + 1 } else { end_of_step(layout, block) };
            let piece = (at - offset) as usize..(end.min(next * BLOCK_BYTES) - offset) as usize;
            match self.write_piece(ino, layout, at, &data[piece.clone()], is_update && at == offset)
            {
                Ok(()) => at += piece.len() as u64,
                Err(Error::NoSpace) if !is_tight => is_tight = true,
                Err(_) if at > offset && self.stopped.is_none() => break,
                Err(error) => return Err(error),
            }
        }
        if is_update {
            self.note_update(&file);
        }
        self.written_to = (ino, at);
        Ok((at - offset) as usize)
    }

    fn write_piece(
        &mut self,
        ino: Ino,
        layout: SectorLayout,
        offset: u64,
        data: &[u8],
        is_update: bool,
    ) -> Result<()> {
        let size = self.inode(ino)?.size;
        let end = offset + data.len() as u64;
        let span = blocks_holding(&(offset..end));
        let mut blocks = Vec::new();
        for index in span.clone() {
            let start = index * BLOCK_BYTES;
            let new = offset.max(start)..end.min(start + BLOCK_BYTES);
            let old_end = size.min(start + BLOCK_BYTES);
            let keeps_some = start < size && (new.start > start || new.end < old_end);
            let mut block = if keeps_some {
                self.read_block(ino, layout, index)?
            } else {
                Box::new([0; BLOCK])
            };
            block[(new.start - start) as usize..(new.end - start) as usize]
                .copy_from_slice(&data[(new.start - offset) as usize..(new.end - offset) as usize]);
            blocks.push(block);
        }
        let now = (self.clock)();
        self.put_blocks(ino, layout, span.start, blocks, Writer::User, |file| {
            file.updates = file.updates.saturating_add(is_update.into());
            file.size = file.size.max(end);
            file.touch(now);
        })
    }

    fn read_block(&mut self, ino: Ino, layout: SectorLayout, index: u64) -> Result<Box<Block>> {
        let bytes = self.read_blocks(ino, layout, index..index + 1)?;
        Ok(bytes.into_boxed_slice().try_into().expect("one block was asked for"))
    }

    /// Zeroes `bytes`, which lie within one block.
    pub(super) fn clear(&mut self, ino: Ino, bytes: Range<u64>) -> Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        let index = bytes.start / BLOCK_BYTES;
        let layout = self.layout_of(ino)?;
        let mut block = self.read_block(ino, layout, index)?;
        let part = &mut block[(bytes.start % BLOCK_BYTES) as usize..]
            [..(bytes.end - bytes.start) as usize];
        if part.iter().all(|&byte| byte == 0) {
            return Ok(());
        }
        part.fill(0);
        self.put_blocks(ino, layout, index, vec![block], Writer::User, |_| {})
    }

    /// Shrinking leaves the last block as it is, so that it needs no space. Growing clears it.
    pub(super) fn clear_tail(&mut self, file: &Attributes) -> Result<()> {
        self.clear(file.ino, file.size..file.size.next_multiple_of(BLOCK_BYTES))
    }

    pub fn truncate(&mut self, ino: Ino, size: u64) -> Result<()> {
        let old = self.regular_file(ino)?;
        self.check_writable()?;
        end_of(size, 0)?;
        if size > old.size {
            self.clear_tail(&old)?;
        }
        self.prepare(Effect::Shrinks)?;
        let mut file = Attributes { size, ..self.inode(ino)? };
        file.touch((self.clock)());
        if size > old.size {
            return self.change(|this| this.put_inode(&file));
        }
        self.change(|this| {
            if file.class == Class::None {
                this.punch_step(&mut file, size.div_ceil(BLOCK_BYTES)..region(Class::None).end)?;
            } else {
                this.put_inode(&file)?;
            }
            this.store.put(Table::Orphan.key(ino.0), &[])
        })?;
        // Were the file to grow over blocks that are still there, it would show old data.
        self.or_stop(|this| this.settle(ino))
    }
}
