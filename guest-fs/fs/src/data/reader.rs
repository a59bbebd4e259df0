//! Reads a file's sectors, from the page cache or from the drive. It repairs nothing.

use std::ops::Range;

use rangemap::RangeSet;

use super::buffer::{Location, Sector, SectorBuffer, SectorState};
use super::page_cache::PageCache;
use super::pages::{Pages, Part};
use super::{extents, whole_blocks};
use crate::block::{BLOCK, Block, Run};
use crate::error::{Result, damaged};
use crate::format::extent::Extent;
use crate::format::inode::Ino;
use crate::format::lanes::has_lanes;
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

    /// The runs of dirty pages in `span`.
    pub fn dirty_spans(&self, ino: Ino, span: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        self.cache.dirty_in(ino, span).map(|part| part.span)
    }

    /// The contents of the dirty pages in `span`, with their sector numbers.
    pub fn dirty_pages(&self, ino: Ino, span: Range<u64>) -> impl Iterator<Item = (u64, &Block)> {
        let pages = self.cache.dirty_in(ino, span).flat_map(|part| part.span.zip(part.contents));
        pages.map(|(sector, page)| (sector, &**page))
    }

    /// The sectors in `span` that are dirty, stored or preallocated.
    pub fn occupied(&mut self, ino: Ino, span: Range<u64>) -> Result<RangeSet<u64>> {
        let mapped = extents::within(self.tree, ino, span.clone())?.into_iter();
        Ok(mapped.map(|part| part.span).chain(self.dirty_spans(ino, span)).collect())
    }

    /// The first of them.
    pub fn first_occupied(&mut self, ino: Ino, span: Range<u64>) -> Result<Option<u64>> {
        let mapped = extents::first(self.tree, ino, span.clone())?.map(|it| it.span.start);
        let dirty = self.dirty_spans(ino, span.clone()).next().map(|it| it.start);
        Ok(mapped.into_iter().chain(dirty).min().map(|first| first.max(span.start)))
    }

    /// Reads `span` of an unprotected file. Any sector that cannot be read is an error. A dataless
    /// filesystem sends the same commands, and returns no bytes.
    pub fn read_span(&mut self, ino: Ino, span: Range<u64>) -> Result<Vec<u8>> {
        let length = (span.end - span.start) as usize * BLOCK;
        let at = |index: u64| (index - span.start) as usize * BLOCK;
        let mut parts = extents::within(self.tree, ino, span.clone())?;
        parts.retain(|part| part.data.is_some());
        let stored = self.read_extents(parts.iter())?;
        if stored.len() == length || self.tree.superblock().is_dataless {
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

    /// Reads and verifies the blocks of `extents`, with one command for adjacent blocks. A dataless
    /// filesystem sends the same commands, and returns no bytes.
    pub fn read_extents<'e>(
        &mut self,
        extents: impl Iterator<Item = &'e Extent>,
    ) -> Result<Vec<u8>> {
        let (mut runs, mut checksums) = (Vec::<Run>::new(), Vec::new());
        for (run, data) in extents.filter_map(|extent| extent.run().zip(extent.data.as_ref())) {
            checksums.extend_from_slice(&data.checksums);
            match runs.last_mut() {
                Some(last) if self.tree.disk().continues(*last, run.start) => {
                    last.blocks += run.blocks;
                }
                _ => runs.push(run),
            }
        }
        let mut bytes = vec![0; checksums.len() * BLOCK];
        let (mut pages, mut checksums) = (bytes.as_chunks_mut().0, &checksums[..]);
        for mut rest in runs.iter().copied() {
            while rest.blocks > 0 {
                let read = self.read_start_of(rest, pages, checksums)?;
                pages = pages.get_mut(read as usize..).unwrap_or_default();
                checksums = checksums.get(read as usize..).unwrap_or_default();
                rest = Run::between(rest.start + read, rest.end());
            }
        }
        // A small read is often followed by one for the rest of its block, so that is cached. A
        // large read would only evict what is useful.
        if let [Run { start, blocks: 1 }] = runs[..] {
            let page = Block::try_from(&bytes[..]).map(Box::new);
            self.cache.clean.insert(start, page.map_or(Pages::Dataless(1), Pages::one));
        }
        Ok(bytes)
    }

    /// Reads as much of `run` as one cached run or one command gives, and returns how many blocks
    /// that was. `pages` and `checksums` start with those of `run`, or are empty if it is dataless.
    fn read_start_of(&mut self, run: Run, pages: &mut [Block], checksums: &[u32]) -> Result<u64> {
        let cached = self.cache.clean.within(run.range()).next();
        let run = match cached {
            Some(Part { span, contents, .. }) if span.start == run.start => {
                pages.iter_mut().zip(contents).for_each(|(page, cached)| *page = **cached);
                self.cache.clean.touch(span.clone());
                return Ok(span.end - span.start);
            }
            Some(later) => Run::between(run.start, later.span.start),
            None => run,
        };
        if self.tree.superblock().is_dataless {
            return self.tree.disk().read_dataless(run).map(|()| run.blocks);
        }
        let pages = &mut pages[..run.blocks as usize];
        self.tree.disk().read(run.start, pages.as_flattened_mut())?;
        for (block, (page, &checksum)) in run.range().zip(pages.iter().zip(checksums)) {
            if crc32c::crc32c(page) != checksum {
                return Err(damaged(format!("the file data in block {block} fails its checksum")));
            }
        }
        Ok(run.blocks)
    }

    /// Looks up where the sectors of `span` are. It reads no file data.
    pub fn locate(&mut self, ino: Ino, span: Range<u64>) -> Result<Vec<Sector>> {
        let mut sectors: Vec<_> = span.clone().map(Sector::hole).collect();
        for sector in self.locate_occupied(ino, span.clone())? {
            sectors[(sector.number - span.start) as usize] = sector;
        }
        Ok(sectors)
    }

    /// Like [`Self::locate`], but in no order, and the only holes are the preallocated sectors.
    pub fn locate_occupied(&mut self, ino: Ino, span: Range<u64>) -> Result<Vec<Sector>> {
        let unread = |number, location| Sector { number, state: SectorState::Unread, location };
        let mut sectors = Vec::new();
        for part in extents::within(self.tree, ino, span.clone())? {
            let Some(data) = part.data else {
                sectors.extend(part.span.map(Sector::hole));
                continue;
            };
            for (number, (block, checksum)) in part.span.zip((data.start..).zip(data.checksums)) {
                sectors.push(unread(number, Some(Location { block, checksum })));
            }
        }
        sectors.extend(self.dirty_spans(ino, span).flatten().map(|number| unread(number, None)));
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
        stored.filter(|location| !self.cache.clean.contains(location.block)).count()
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
                Some(location) => self.cache.clean.get(location.block),
                None => self.dirty_pages(buffer.ino, number..number + 1).next().map(|it| it.1),
            };
            if let Some(contents) = cached {
                buffer.contents_mut()[position] = *contents;
                if location.is_some() && has_lanes(self.tree.superblock().codes.layout_at(number)) {
                    whole_blocks::to_primary(number, &mut buffer.contents_mut()[position]);
                }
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

    /// The whole block of `primary`, in a file with lanes, if it is cached.
    pub fn cached_block(&mut self, primary: Sector) -> Option<&Block> {
        self.cache.clean.get(primary.location?.block)
    }

    /// Puts the whole block of `primary`, in a file with lanes, in the page cache.
    pub fn cache_block(&mut self, primary: Sector, contents: &Block) {
        if let Some(location) = primary.location {
            self.cache.clean.keep(location.block, contents);
        }
    }

    /// Puts the good sectors among `positions` in the page cache.
    pub fn cache(&mut self, buffer: &SectorBuffer, positions: impl Iterator<Item = usize>) {
        for position in positions.filter(|&position| buffer.sectors[position].is_good()) {
            if let Some(location) = buffer.sectors[position].location {
                self.cache.clean.keep(location.block, &buffer.contents()[position]);
            }
        }
    }
}
