//! File data in memory.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::ops::{Range, RangeInclusive};

use super::clean_pages::CleanPages;
use super::pages::{PageRuns, Pages, Part};
use crate::format::inode::Ino;

/// The log that the cleaner took dirty pages from, or `None` if they are new data.
pub type MovedFrom = Option<u8>;

pub struct PageCache {
    /// The sectors that have no place on the drive yet, by file and logical sector. No extent
    /// covers a sector that is here.
    dirty: BTreeMap<Ino, PageRuns<MovedFrom>>,
    dirty_count: u64,
    max_dirty: u64,
    pub clean: CleanPages,
}

impl PageCache {
    pub fn new(capacity: NonZeroUsize, max_dirty: usize) -> Self {
        let clean = CleanPages::new(capacity.get() as u64);
        Self { dirty: BTreeMap::new(), dirty_count: 0, max_dirty: max_dirty as u64, clean }
    }

    pub fn dirty_count(&self) -> u64 {
        self.dirty_count
    }

    /// How many more pages may become dirty before writeback is due.
    pub fn dirty_room(&self) -> u64 {
        self.max_dirty.saturating_sub(self.dirty_count)
    }

    /// The dirty pages in `span` of one file.
    pub fn dirty_in(
        &self,
        ino: Ino,
        span: Range<u64>,
    ) -> impl Iterator<Item = Part<'_, MovedFrom>> {
        self.dirty.get(&ino).map(|runs| runs.within(span)).into_iter().flatten()
    }

    /// All the dirty pages of `files`, in order of file and sector.
    pub fn dirty_of(
        &self,
        files: &RangeInclusive<Ino>,
    ) -> impl Iterator<Item = (Ino, Part<'_, MovedFrom>)> {
        let files = self.dirty.range(files.clone());
        files.flat_map(|(&ino, runs)| runs.within(0..u64::MAX).map(move |part| (ino, part)))
    }

    /// None of the sectors may be dirty already.
    pub fn insert_dirty(&mut self, ino: Ino, first: u64, pages: Pages, moved_from: MovedFrom) {
        self.dirty_count += pages.count();
        self.dirty.entry(ino).or_default().insert(first, pages, moved_from);
    }

    /// Removes the first run of dirty pages in `span`, and returns it with its first sector.
    pub fn take_dirty(&mut self, ino: Ino, span: Range<u64>) -> Option<(u64, Pages, MovedFrom)> {
        let runs = self.dirty.get_mut(&ino)?;
        let taken = runs.take_first(span)?;
        if runs.is_empty() {
            self.dirty.remove(&ino);
        }
        self.dirty_count -= taken.1.count();
        Some(taken)
    }

    /// Evicts clean pages to pay for the dirty ones, whose memory they may use while it is idle.
    pub fn evict_for_dirty(&mut self) {
        self.clean.leave_free(self.dirty_count.min(self.max_dirty));
    }
}
