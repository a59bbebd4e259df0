//! A file as a row of blocks, each of them waiting, stored, reserved or a hole.
//!
//! In a protected file these are its sectors, redundant ones included: see `format::protection`.

use std::ops::Range;

use rangemap::RangeSet;
use smrlab_codes::SectorLayout;

use super::parity::Effort;
use super::room::{Effect, STEP};
use super::{Filesystem, Page};
use crate::block::{BLOCK, Block, Run};
use crate::error::{Result, damaged};
use crate::format::extent::{Data, Extent};
use crate::format::inode::{Attributes, Ino};
use crate::format::key::Part;

/// Whose write it is, for the statistics.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Writer {
    User,
    Filesystem,
}

impl Filesystem {
    /// The first `most` extents that overlap `span`, whole.
    pub(super) fn extents(
        &mut self,
        ino: Ino,
        span: Range<u64>,
        most: usize,
    ) -> Result<Vec<Extent>> {
        let mut extents = Vec::new();
        if span.is_empty() {
            return Ok(extents);
        }
        self.store.scan(Part::Extent.key(ino, span.start).onwards(), |key, value| {
            let extent = Extent::decode(key, value)?;
            let more = extent.span.end < span.end;
            if extent.span.start < span.end {
                extents.push(extent);
            }
            Ok(more && extents.len() < most)
        })?;
        Ok(extents)
    }

    /// The parts of extents that lie in `span`.
    pub(super) fn parts(&mut self, ino: Ino, span: Range<u64>) -> Result<Vec<Extent>> {
        let extents = self.extents(ino, span.clone(), usize::MAX)?;
        Ok(extents.iter().filter_map(|extent| extent.part(span.clone())).collect())
    }

    pub(super) fn map(&mut self, ino: Ino, extent: &Extent) -> Result<()> {
        self.store.put(extent.key(ino), &extent.encode())?;
        extent.owner(ino).map_or(Ok(()), |owner| self.store.put(owner.key(), &owner.encode()))
    }

    /// Maps an extent of data that is new to this part of the row.
    pub(super) fn attach(&mut self, ino: Ino, extent: &Extent) -> Result<()> {
        self.tally(extent, u64::saturating_add);
        self.map(ino, extent)
    }

    fn tally(&mut self, extent: &Extent, operation: fn(u64, u64) -> u64) {
        let superblock = &mut self.store.superblock;
        let blocks = Run::from(superblock.codes.blocks_in(&extent.span)).blocks;
        superblock.stored_blocks = operation(superblock.stored_blocks, blocks);
        superblock.redundant_blocks =
            operation(superblock.redundant_blocks, extent.blocks() - blocks);
    }

    /// Takes `span` out of up to [`STEP`] extents. Returns those parts, which are not freed.
    pub(super) fn cut(&mut self, ino: Ino, span: Range<u64>) -> Result<Vec<Extent>> {
        let mut parts = Vec::new();
        for extent in self.extents(ino, span.clone(), STEP as usize)? {
            let Some(gone) = extent.part(span.clone()) else { continue };
            // What is left of its end keeps the same keys, and so overwrites them.
            if extent.span.end <= span.end {
                self.store.remove(extent.key(ino))?;
                extent.owner(ino).map_or(Ok(()), |owner| self.store.remove(owner.key()))?;
            }
            for kept in [0..span.start, span.end..u64::MAX] {
                extent.part(kept).map_or(Ok(()), |kept| self.map(ino, &kept))?;
            }
            if gone.data.is_some() {
                self.tally(&gone, u64::saturating_sub);
            }
            parts.push(gone);
        }
        Ok(parts)
    }

    /// Frees the blocks in `span` of up to [`STEP`] extents. Returns how many blocks that was.
    pub(super) fn unmap(&mut self, ino: Ino, span: Range<u64>) -> Result<u64> {
        let mut blocks = 0;
        for gone in self.cut(ino, span)? {
            blocks += gone.blocks();
            if let Some(data) = &gone.data {
                self.space.free(data.run())?;
                self.fixed.remove(data.run().range());
                data.run().range().for_each(|block| _ = self.cache.pop(&block));
            } else {
                let reserved = &mut self.store.superblock.reserved;
                *reserved = reserved.saturating_sub(gone.blocks());
            }
        }
        Ok(blocks)
    }

    /// Empties up to [`STEP`] sectors of one group, but keeps what its parity needs.
    pub(super) fn vacate(&mut self, file: &mut Attributes, span: &Range<u64>) -> Result<()> {
        if let Some(group) = self.codes().group(span.start) {
            self.preserve(file.ino, group, span)?;
        }
        let blocks = self.unmap(file.ino, span.clone())? + self.drop_pages(file.ino, span.clone());
        file.blocks = file.blocks.saturating_sub(blocks);
        Ok(())
    }

    fn drop_pages(&mut self, ino: Ino, span: Range<u64>) -> u64 {
        self.pages.extract_if((ino, span.start)..(ino, span.end), |_, _| true).count() as u64
    }

    /// One change's worth of making `span` a hole: all of its pages, and some of its extents.
    pub(super) fn punch_step(&mut self, file: &mut Attributes, span: Range<u64>) -> Result<()> {
        let blocks = self.unmap(file.ino, span.clone())? + self.drop_pages(file.ino, span);
        file.blocks = file.blocks.saturating_sub(blocks);
        self.put_inode(file)
    }

    /// Makes `span` a hole, in as many changes as that takes.
    pub(super) fn punch(&mut self, ino: Ino, span: Range<u64>, effect: Effect) -> Result<()> {
        while self.pages.range((ino, span.start)..(ino, span.end)).next().is_some()
            || !self.extents(ino, span.clone(), 1)?.is_empty()
        {
            self.prepare(effect)?;
            let mut file = self.inode(ino)?;
            self.change(|this| this.punch_step(&mut file, span.clone()))?;
        }
        Ok(())
    }

    /// The blocks of `extents`, one after another and checked. Neighbours are read together.
    pub(super) fn read_data(&mut self, extents: &[&Data]) -> Result<Vec<u8>> {
        let places =
            extents.iter().flat_map(|data| (data.start..).zip(data.checksums.iter().copied()));
        let places: Vec<(u64, u32)> = places.collect();
        let mut bytes = vec![0; places.len() * BLOCK];
        let mut index = 0;
        while let Some(&(start, _)) = places.get(index) {
            if let Some(cached) = self.cache.get(&start) {
                bytes[index * BLOCK..][..BLOCK].copy_from_slice(&cached[..]);
                index += 1;
                continue;
            }
            let mut run = Run::new(start, 1);
            while places.get(index + run.blocks as usize).is_some_and(|&(next, _)| {
                self.store.disk().continues(run, next) && !self.cache.contains(&next)
            }) {
                run.blocks += 1;
            }
            let read = &mut bytes[index * BLOCK..][..run.blocks as usize * BLOCK];
            self.store.disk().read(start, read)?;
            for (block, &(place, checksum)) in read.chunks(BLOCK).zip(&places[index..]) {
                if crc32c::crc32c(block) != checksum {
                    return Err(damaged(format!(
                        "the file data in block {place} fails its checksum"
                    )));
                }
            }
            index += run.blocks as usize;
        }
        // Small reads come back for the rest of their block. Large ones would only flush the cache.
        if let ([(place, _)], Ok(block)) = (&places[..], Block::try_from(&bytes[..])) {
            self.cache.put(*place, Box::new(block));
        }
        Ok(bytes)
    }

    /// The blocks of `span`, in a file without protection.
    pub(super) fn read_plain(&mut self, ino: Ino, span: Range<u64>) -> Result<Vec<u8>> {
        let length = (span.end - span.start) as usize * BLOCK;
        let at = |index: u64| (index - span.start) as usize * BLOCK;
        let mut parts = self.parts(ino, span.clone())?;
        parts.retain(|part| part.data.is_some());
        let stored =
            self.read_data(&parts.iter().flat_map(|part| &part.data).collect::<Vec<_>>())?;
        if stored.len() == length {
            return Ok(stored);
        }
        let mut bytes = vec![0; length];
        for (index, block) in parts.into_iter().flat_map(|part| part.span).zip(stored.chunks(BLOCK))
        {
            bytes[at(index)..][..BLOCK].copy_from_slice(block);
        }
        for (&(_, index), page) in self.pages.range((ino, span.start)..(ino, span.end)) {
            bytes[at(index)..][..BLOCK].copy_from_slice(&page.data[..]);
        }
        Ok(bytes)
    }

    /// Replaces one step's blocks from `first` on, and updates the inode in the same change.
    pub(super) fn put_blocks(
        &mut self,
        ino: Ino,
        layout: SectorLayout,
        first: u64,
        blocks: Vec<Box<Block>>,
        writer: Writer,
        update: impl FnOnce(&mut Attributes),
    ) -> Result<()> {
        self.check_writable()?;
        let mut primaries = (first..first + blocks.len() as u64).map(|block| layout.primary(block));
        let sectors = self.split(ino, layout, first, blocks)?;
        let spans: RangeSet<_> = sectors.iter().map(|&(sector, _)| sector..sector + 1).collect();
        self.clean_in_step(sectors.len() as u64)?;
        self.prepare(Effect::Grows)?;
        self.find_room(ino, &spans)?;

        let is_new =
            |&at: &u64| self.pages.get(&(ino, at)).is_none_or(|page| page.moved_from.is_some());
        if writer == Writer::User {
            self.statistics.user_blocks += primaries.clone().filter(is_new).count() as u64;
        }
        let mut file = self.inode(ino)?;
        update(&mut file);
        self.change(|this| {
            spans.iter().try_for_each(|span| this.vacate(&mut file, span))?;
            file.blocks += sectors.len() as u64;
            let page = |(sector, data)| ((ino, sector), Page { data, moved_from: None });
            this.pages.extend(sectors.into_iter().map(page));
            this.trim_cache();
            this.put_inode(&file)
        })?;
        let from = layout.primary(first);
        self.encode_behind(ino, from, primaries.next_back().unwrap_or(from))
    }

    /// Makes sure that new pages for `spans`, and the parity that they call for, will find a place.
    fn find_room(&mut self, ino: Ino, spans: &RangeSet<u64>) -> Result<()> {
        let mut groups: Vec<_> =
            spans.iter().filter_map(|span| self.codes().group(span.start)).collect();
        groups.dedup();
        let count: u64 = spans.iter().map(|span| span.end - span.start).sum();
        let parities: u64 = groups.iter().map(|group| group.code.parities()).sum();
        if self.available() < count + parities {
            // That frees shadows, and what short groups were promised and do not need.
            self.encode(.., Effort::Reads)?;
            self.prepare(Effect::Grows)?;
        }
        let (mut waiting, mut mapped, mut reserved) = (0, 0, 0);
        for span in spans.iter() {
            waiting += self.pages.range((ino, span.start)..(ino, span.end)).count() as u64;
            for part in self.parts(ino, span.clone())? {
                mapped += part.blocks();
                reserved += if part.data.is_none() { part.blocks() } else { 0 };
            }
        }
        let growth = count.saturating_sub(waiting + mapped);
        self.check_growth(if growth > 0 { growth + parities } else { 0 })?;
        let needed = count.saturating_sub(reserved) + parities;
        // A page that parity covers is not replaced, but kept as a shadow.
        if !self.has_room(if groups.is_empty() { needed.saturating_sub(waiting) } else { needed }) {
            self.make_room(needed)?;
        }
        Ok(())
    }

    /// The cache may use the memory of the pages while they do not.
    fn trim_cache(&mut self) {
        let room = self.cache.cap().get().saturating_sub(self.pages.len().min(self.most_pages));
        while self.cache.len() > room && self.cache.pop_lru().is_some() {}
    }
}
