//! Sparse files: `fallocate`, and finding holes.

use std::ops::Range;

use smrlab_codes::SectorLayout;

use super::Filesystem;
use super::contents::{blocks_holding, end_of};
use super::parity::{Effort, groups_of};
use super::room::Effect;
use super::stripes::sectors_around;
use crate::block::BLOCK_BYTES;
use crate::error::{Error, Result};
use crate::format::extent::Extent;
use crate::format::inode::Ino;
use crate::format::key::Part;
use crate::format::protection::region;

/// What [`Filesystem::allocate`] does to a range.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Allocate {
    /// Sets space aside, so that the first write to each of its blocks finds room.
    Reserve { keep_size: bool },
    /// Frees it. It then reads as zeros.
    PunchHole,
    /// Both of the others.
    Zero { keep_size: bool },
}

impl Filesystem {
    pub fn allocate(&mut self, ino: Ino, offset: u64, length: u64, how: Allocate) -> Result<()> {
        let file = self.regular_file(ino)?;
        self.check_writable()?;
        if length == 0 {
            return Err(Error::Invalid("the range is empty"));
        }
        let bytes = offset..end_of(offset, length)?;
        let layout = self.codes().layout(file.class);
        let (zeroes, reserves, keep_size) = match how {
            Allocate::Reserve { keep_size } => (false, true, keep_size),
            Allocate::PunchHole => (true, false, true),
            Allocate::Zero { keep_size } => (true, true, keep_size),
        };
        if reserves {
            // First, so that nothing is zeroed if there is no room.
            self.reserve(ino, layout, blocks_holding(&bytes))?;
        }
        if zeroes {
            self.zero(ino, bytes.clone())?;
        }
        if zeroes && reserves {
            self.reserve(ino, layout, blocks_holding(&bytes))?;
        }
        let size = if keep_size { file.size } else { file.size.max(bytes.end) };
        if size > file.size {
            self.clear_tail(&file)?;
        }
        let now = (self.clock)();
        self.update(ino, |file| {
            file.size = size;
            file.touch(now);
        })
        .map(drop)
    }

    fn zero(&mut self, ino: Ino, bytes: Range<u64>) -> Result<()> {
        let whole = bytes.start.div_ceil(BLOCK_BYTES)..bytes.end / BLOCK_BYTES;
        if whole.start > whole.end {
            return self.clear(ino, bytes);
        }
        self.punch_blocks(ino, whole.clone(), Effect::Grows)?;
        self.clear(ino, bytes.start..whole.start * BLOCK_BYTES)?;
        self.clear(ino, whole.end * BLOCK_BYTES..bytes.end)
    }

    /// The holes in `span` of a file that has no waiting pages.
    fn holes_in(&mut self, ino: Ino, span: Range<u64>) -> Result<Vec<Range<u64>>> {
        let (mut holes, mut at) = (Vec::new(), span.start);
        self.store.scan(Part::Extent.key(ino, at).onwards(), |key, value| {
            let extent = Extent::decode(key, value)?;
            holes.extend(Some(at..extent.span.start.min(span.end)).filter(|hole| !hole.is_empty()));
            at = extent.span.end;
            Ok(at < span.end)
        })?;
        holes.extend(Some(at..span.end).filter(|hole| !hole.is_empty()));
        Ok(holes)
    }

    pub(super) fn reserve(
        &mut self,
        ino: Ino,
        layout: SectorLayout,
        blocks: Range<u64>,
    ) -> Result<()> {
        self.encode(groups_of(ino), Effort::Reads)?;
        self.write_back(ino..=ino)?;
        let holes = self.holes_in(ino, sectors_around(layout, &blocks))?;
        self.check_growth(holes.iter().map(|hole| hole.end - hole.start).sum())?;
        for hole in holes {
            self.prepare(Effect::Grows)?;
            if !self.has_room(hole.end - hole.start) {
                self.make_room(hole.end - hole.start)?;
            }
            // Making room may have put parity there.
            let rest = self.holes_in(ino, hole)?;
            let mut file = self.inode(ino)?;
            self.change(|this| {
                for extent in rest.into_iter().map(|span| Extent { span, data: None }) {
                    this.map(ino, &extent)?;
                    this.store.superblock.reserved += extent.blocks();
                    file.blocks += extent.blocks();
                }
                this.put_inode(&file)
            })?;
        }
        Ok(())
    }

    /// The first stretch of data that ends after `offset`, cut to start no earlier. It answers
    /// `SEEK_DATA` and `SEEK_HOLE`. Reserved blocks count as holes.
    pub fn next_data(&mut self, ino: Ino, offset: u64) -> Result<Option<Range<u64>>> {
        let file = self.regular_file(ino)?;
        let (size, layout) = (file.size, self.codes().layout(file.class));
        self.write_back(ino..=ino)?;
        let mut found: Option<Range<u64>> = None;
        let first = Part::Extent.key(ino, layout.primary(offset.min(size) / BLOCK_BYTES));
        self.store.scan(first.up_to(region(file.class).end - 1), |key, value| {
            let Extent { span, data } = Extent::decode(key, value)?;
            let span = layout.blocks_in(&span);
            // Redundant sectors neither start a stretch nor end one.
            if span.is_empty() {
                return Ok(true);
            }
            match &mut found {
                None => found = data.map(|_| span),
                Some(found) if data.is_some() && found.end == span.start => found.end = span.end,
                Some(_) => return Ok(false),
            }
            Ok(true)
        })?;
        let bytes = found
            .map(|span| offset.max(span.start * BLOCK_BYTES)..size.min(span.end * BLOCK_BYTES));
        Ok(bytes.filter(|bytes| !bytes.is_empty()))
    }
}
