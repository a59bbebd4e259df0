//! A file as a row of blocks, each of them waiting, stored, reserved or a hole.

use std::ops::Range;

use super::room::{Effect, STEP};
use super::{Filesystem, Page};
use crate::block::{BLOCK, Block, Run};
use crate::error::{Result, damaged};
use crate::format::extent::{Data, Extent};
use crate::format::inode::{Attributes, Ino};
use crate::format::key::Part;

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

    /// Frees the blocks in `span` of up to [`STEP`] extents. Returns how many blocks that was.
    pub(super) fn unmap(&mut self, ino: Ino, span: Range<u64>) -> Result<u64> {
        let mut blocks = 0;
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

    /// The blocks of `span`. The last block of a file may hold stale bytes beyond the file's end.
    pub(super) fn read_blocks(&mut self, ino: Ino, span: Range<u64>) -> Result<Vec<u8>> {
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

    /// Replaces up to [`STEP`] blocks from `first` on, and updates the inode in the same change.
    pub(super) fn put_blocks(
        &mut self,
        ino: Ino,
        first: u64,
        blocks: Vec<Box<Block>>,
        update: impl FnOnce(&mut Attributes),
    ) -> Result<()> {
        let count = blocks.len() as u64;
        let span = first..first + count;
        self.check_writable()?;
        self.clean_in_step(count)?;
        self.prepare(Effect::Grows)?;

        let waiting = self.pages.range((ino, span.start)..(ino, span.end)).count() as u64;
        let parts = self.parts(ino, span.clone())?;
        let mapped: u64 = parts.iter().map(Extent::blocks).sum();
        let reserved: u64 =
            parts.iter().filter(|part| part.data.is_none()).map(Extent::blocks).sum();
        let growth = count.saturating_sub(waiting + mapped);
        self.check_growth(growth)?;
        if !self.has_room(count.saturating_sub(waiting + reserved)) {
            self.make_room(count.saturating_sub(reserved))?;
        }

        let mut file = self.inode(ino)?;
        file.blocks += growth;
        update(&mut file);
        self.change(|this| {
            this.unmap(ino, span.clone())?;
            for (index, data) in span.zip(blocks) {
                let old = this.pages.insert((ino, index), Page { data, moved_from: None });
                this.statistics.user_blocks +=
                    u64::from(old.is_none_or(|old| old.moved_from.is_some()));
            }
            this.trim_cache();
            this.put_inode(&file)
        })
    }

    /// The cache may use the memory of the pages while they do not.
    fn trim_cache(&mut self) {
        let room = self.cache.cap().get().saturating_sub(self.pages.len().min(self.most_pages));
        while self.cache.len() > room && self.cache.pop_lru().is_some() {}
    }
}
