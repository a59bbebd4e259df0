//! Reads a file's sectors, from the page cache or from the drive. It repairs nothing.

use std::ops::Range;

use rangemap::RangeSet;

use super::buffer::{Location, Sector, SectorBuffer, SectorState};
use super::extents;
use super::page_cache::PageCache;
use crate::block::{BLOCK, Block, Run};
use crate::error::{Result, damaged};
use crate::format::extent::Data;
use crate::format::inode::Ino;
use crate::store::Tree;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ReadMode {
    /// The drive tries each sector once, and reports those that failed.
    OnePass,
    Retries,
}

pub struct DataReader<'a> {
    tree: &'a mut Tree,
    cache: &'a mut PageCache,
}

impl<'a> DataReader<'a> {
    pub(super) fn new(tree: &'a mut Tree, cache: &'a mut PageCache) -> Self {
        Self { tree, cache }
    }

    pub fn tree(&mut self) -> &mut Tree {
        self.tree
    }

    /// The dirty pages in `span`, with their sector numbers.
    pub fn dirty_pages(&self, ino: Ino, span: Range<u64>) -> impl Iterator<Item = (u64, &Block)> {
        self.cache.dirty_in(ino, span).map(|(sector, page)| (sector, &*page.data))
    }

    /// The sectors in `span` that are dirty, stored or preallocated.
    pub fn occupied(&mut self, ino: Ino, span: Range<u64>) -> Result<RangeSet<u64>> {
        let mapped = extents::within(self.tree, ino, span.clone())?.into_iter();
        let dirty = self.cache.dirty_in(ino, span).map(|(sector, _)| sector..sector + 1);
        Ok(mapped.map(|part| part.span).chain(dirty).collect())
    }

    /// Reads `span` of an unprotected file. Any sector that cannot be read is an error.
    pub fn read_span(&mut self, ino: Ino, span: Range<u64>) -> Result<Vec<u8>> {
        let length = (span.end - span.start) as usize * BLOCK;
        let at = |index: u64| (index - span.start) as usize * BLOCK;
        let mut parts = extents::within(self.tree, ino, span.clone())?;
        parts.retain(|part| part.data.is_some());
        let stored = self.read_extents(parts.iter().flat_map(|part| &part.data))?;
        if stored.len() == length {
            return Ok(stored);
        }
        let mut bytes = vec![0; length];
        for (index, block) in parts.into_iter().flat_map(|part| part.span).zip(stored.chunks(BLOCK))
        {
            bytes[at(index)..][..BLOCK].copy_from_slice(block);
        }
        for (index, block) in self.dirty_pages(ino, span.clone()) {
            bytes[at(index)..][..BLOCK].copy_from_slice(block);
        }
        Ok(bytes)
    }

    /// Reads and verifies the blocks of `extents`, with one command for adjacent blocks.
    pub fn read_extents<'e>(&mut self, extents: impl Iterator<Item = &'e Data>) -> Result<Vec<u8>> {
        let places = extents.flat_map(|data| (data.start..).zip(data.checksums.iter().copied()));
        let places: Vec<(u64, u32)> = places.collect();
        let mut bytes = vec![0; places.len() * BLOCK];
        let mut index = 0;
        while let Some(&(start, _)) = places.get(index) {
            if let Some(cached) = self.cache.clean(start) {
                bytes[index * BLOCK..][..BLOCK].copy_from_slice(cached);
                index += 1;
                continue;
            }
            let mut run = Run::new(start, 1);
            while places.get(index + run.blocks as usize).is_some_and(|&(next, _)| {
                self.tree.disk().continues(run, next) && !self.cache.has_clean(next)
            }) {
                run.blocks += 1;
            }
            let read = &mut bytes[index * BLOCK..][..run.blocks as usize * BLOCK];
            self.tree.disk().read(start, read)?;
            for (block, &(place, checksum)) in read.chunks(BLOCK).zip(&places[index..]) {
                if crc32c::crc32c(block) != checksum {
                    return Err(damaged(format!(
                        "the file data in block {place} fails its checksum"
                    )));
                }
            }
            index += run.blocks as usize;
        }
        // A small read is often followed by one for the rest of its block, so that is cached. A
        // large read would only evict what is useful.
        if let ([(place, _)], Ok(block)) = (&places[..], Block::try_from(&bytes[..])) {
            self.cache.insert_clean(*place, Box::new(block));
        }
        Ok(bytes)
    }

    /// Looks up where the sectors of `span` are. It reads no file data.
    pub fn locate(&mut self, ino: Ino, span: Range<u64>) -> Result<Vec<Sector>> {
        let hole = |number| Sector { number, state: SectorState::Hole, location: None };
        let mut sectors: Vec<_> = span.clone().map(hole).collect();
        let mut fill = |number: u64, location| {
            sectors[(number - span.start) as usize] =
                Sector { number, state: SectorState::Unread, location };
        };
        for part in extents::within(self.tree, ino, span.clone())? {
            let Some(data) = part.data else { continue };
            for (number, (block, checksum)) in part.span.zip((data.start..).zip(data.checksums)) {
                fill(number, Some(Location { block, checksum }));
            }
        }
        self.cache.dirty_in(ino, span.clone()).for_each(|(number, _)| fill(number, None));
        Ok(sectors)
    }

    /// Makes a buffer for `span`, to be filled by [`Self::load`].
    pub fn buffer(&mut self, ino: Ino, span: Range<u64>) -> Result<SectorBuffer> {
        Ok(SectorBuffer::new(ino, self.locate(ino, span)?))
    }

    /// How many of `positions` would have to come from the drive.
    pub fn read_cost(
        &self,
        buffer: &SectorBuffer,
        positions: impl Iterator<Item = usize>,
    ) -> usize {
        let stored = positions.filter_map(|position| buffer.sectors[position].location);
        stored.filter(|location| !self.cache.has_clean(location.block)).count()
    }

    /// Reads those of `positions` that `mode` may still get, with one command for adjacent blocks.
    /// A sector that fails is recorded in the buffer, and is not an error.
    pub fn load(
        &mut self,
        buffer: &mut SectorBuffer,
        positions: impl Iterator<Item = usize>,
        mode: ReadMode,
    ) -> Result<()> {
        let mut batch: Option<(usize, Run)> = None;
        for position in positions {
            let Sector { number, state, location } = buffer.sectors[position];
            let is_retry = (state, mode) == (SectorState::Failed, ReadMode::Retries);
            if state != SectorState::Unread && !is_retry {
                continue;
            }
            let cached = match location {
                Some(location) => self.cache.clean(location.block),
                None => self.cache.dirty(buffer.ino, number).map(|page| &*page.data),
            };
            if let Some(contents) = cached {
                buffer.contents_mut()[position] = *contents;
                buffer.sectors[position].state = SectorState::Good;
                continue;
            }
            let Some(Location { block, .. }) = location else { continue };
            match &mut batch {
                Some((first, run))
                    if *first + run.blocks as usize == position
                        && self.tree.disk().continues(*run, block) =>
                {
                    run.blocks += 1;
                }
                _ => {
                    if let Some((first, run)) = batch.replace((position, Run::new(block, 1))) {
                        self.load_run(buffer, first, run, mode)?;
                    }
                }
            }
        }
        batch.map_or(Ok(()), |(first, run)| self.load_run(buffer, first, run, mode))
    }

    fn load_run(
        &mut self,
        buffer: &mut SectorBuffer,
        first: usize,
        run: Run,
        mode: ReadMode,
    ) -> Result<()> {
        let bytes = buffer.contents_mut()[first..][..run.blocks as usize].as_flattened_mut();
        let disk = self.tree.disk();
        let (missing, state) = match mode {
            ReadMode::OnePass => (disk.read_once(run.start, bytes)?, SectorState::Failed),
            ReadMode::Retries => (disk.read_with_retries(run.start, bytes)?, SectorState::Lost),
        };
        for (position, block) in (first..).zip(run.range()) {
            if missing.contains(&block) {
                buffer.sectors[position].state = state;
            } else {
                buffer.verify(position);
            }
        }
        Ok(())
    }

    /// Puts the good sectors among `positions` in the page cache.
    pub fn cache(&mut self, buffer: &SectorBuffer, positions: impl Iterator<Item = usize>) {
        for position in positions.filter(|&position| buffer.sectors[position].is_good()) {
            if let Some(location) = buffer.sectors[position].location {
                self.cache.keep_clean(location.block, &buffer.contents()[position]);
            }
        }
    }
}
