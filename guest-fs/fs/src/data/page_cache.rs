//! File data in memory.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::ops::{Range, RangeInclusive};

use lru::LruCache;

use crate::block::Block;
use crate::format::inode::Ino;

/// A sector of a file that has no place on the drive yet.
pub struct DirtyPage {
    pub data: Box<Block>,
    /// The log that the cleaner took it from, or `None` if it is new data.
    pub moved_from: Option<u8>,
}

pub struct PageCache {
    /// Keyed by file and logical sector. No extent covers a sector that is here.
    dirty: BTreeMap<(Ino, u64), DirtyPage>,
    max_dirty: usize,
    /// Keyed by the block on the drive.
    clean: LruCache<u64, Box<Block>>,
}

impl PageCache {
    pub fn new(capacity: NonZeroUsize, max_dirty: usize) -> Self {
        Self { dirty: BTreeMap::new(), max_dirty, clean: LruCache::sparse(capacity) }
    }

    pub fn dirty_count(&self) -> usize {
        self.dirty.len()
    }

    pub fn is_dirty_limit_reached(&self) -> bool {
        self.dirty.len() >= self.max_dirty
    }

    pub fn dirty(&self, ino: Ino, sector: u64) -> Option<&DirtyPage> {
        self.dirty.get(&(ino, sector))
    }

    /// The dirty pages in `span` of one file, with their sector numbers.
    pub fn dirty_in(&self, ino: Ino, span: Range<u64>) -> impl Iterator<Item = (u64, &DirtyPage)> {
        let pages = self.dirty.range((ino, span.start)..(ino, span.end));
        pages.map(|(&(_, sector), page)| (sector, page))
    }

    /// All the dirty pages of `files`, in order of file and sector.
    pub fn dirty_of(
        &self,
        files: &RangeInclusive<Ino>,
    ) -> impl Iterator<Item = (&(Ino, u64), &DirtyPage)> {
        self.dirty.range((*files.start(), 0)..=(*files.end(), u64::MAX))
    }

    pub fn insert_dirty(&mut self, ino: Ino, sector: u64, page: DirtyPage) {
        self.dirty.insert((ino, sector), page);
    }

    /// Removes and returns the dirty pages in `span` of one file.
    pub fn take_dirty(&mut self, ino: Ino, span: Range<u64>) -> Vec<(u64, DirtyPage)> {
        let pages = self.dirty.extract_if((ino, span.start)..(ino, span.end), |_, _| true);
        pages.map(|((_, sector), page)| (sector, page)).collect()
    }

    /// Looks a clean page up, and marks it as recently used.
    pub fn clean(&mut self, block: u64) -> Option<&Block> {
        self.clean.get(&block).map(|data| &**data)
    }

    pub fn has_clean(&self, block: u64) -> bool {
        self.clean.contains(&block)
    }

    pub fn insert_clean(&mut self, block: u64, data: Box<Block>) {
        self.clean.put(block, data);
    }

    /// Like [`Self::insert_clean`], but copies `data` only if the block is not cached yet.
    pub fn keep_clean(&mut self, block: u64, data: &Block) {
        self.clean.get_or_insert(block, || Box::new(*data));
    }

    pub fn remove_clean(&mut self, block: u64) {
        self.clean.pop(&block);
    }

    pub fn clear_clean(&mut self) {
        self.clean.clear();
    }

    /// Evicts clean pages to pay for the dirty ones, whose memory they may use while it is idle.
    pub fn evict_for_dirty(&mut self) {
        let limit = self.clean.cap().get().saturating_sub(self.dirty.len().min(self.max_dirty));
        while self.clean.len() > limit && self.clean.pop_lru().is_some() {}
    }
}
