//! Changes a file's sectors in memory. Nothing here sends file data to the drive.

use std::ops::Range;

use super::log_chooser::LogChooser;
use super::page_cache::{MovedFrom, PageCache};
use super::{DataReader, Pages, extents};
use crate::block::Run;
use crate::error::Result;
use crate::format::extent::Extent;
use crate::format::inode::Ino;
use crate::space::Space;
use crate::store::Editor;

pub struct DataWriter<'a> {
    editor: &'a mut Editor,
    space: &'a mut Space,
    cache: &'a mut PageCache,
    logs: &'a mut LogChooser,
    user_blocks: &'a mut u64,
}

impl<'a> DataWriter<'a> {
    pub(super) fn new(
        editor: &'a mut Editor,
        space: &'a mut Space,
        cache: &'a mut PageCache,
        logs: &'a mut LogChooser,
        user_blocks: &'a mut u64,
    ) -> Self {
        Self { editor, space, cache, logs, user_blocks }
    }

    pub fn editor(&mut self) -> &mut Editor {
        self.editor
    }

    pub fn reader(&mut self) -> DataReader<'_> {
        DataReader::new(self.editor, self.cache)
    }

    /// Counts a user's write of `span`, except for the sectors that already hold a user's dirty
    /// data.
    pub fn count_user_write(&mut self, ino: Ino, span: Range<u64>) {
        let own = self.cache.dirty_in(ino, span.clone()).filter(|part| part.label.is_none());
        let rewritten: u64 = own.map(|part| Run::from(part.span).blocks).sum();
        *self.user_blocks += Run::from(span).blocks - rewritten;
    }

    /// Fills a hole with new data.
    pub fn insert(&mut self, ino: Ino, first: u64, pages: Pages) {
        self.cache.insert_dirty(ino, first, pages, None);
    }

    /// Brings the page cache back within its memory after insertions.
    pub fn evict_clean_pages(&mut self) {
        self.cache.evict_for_dirty();
    }

    /// Promises space to the hole `span`, as `fallocate` does.
    pub fn preallocate(&mut self, ino: Ino, span: Range<u64>) -> Result<()> {
        extents::insert(self.editor, ino, &Extent { span, data: None })
    }

    /// Drops all the dirty pages in `span`, and its part of as many extents as one change may
    /// remove. Returns how many sectors that was.
    pub fn punch(&mut self, ino: Ino, span: Range<u64>) -> Result<u64> {
        let stored = self.unmap(ino, span.clone())?;
        let dirty = std::iter::from_fn(|| self.cache.take_dirty(ino, span.clone()));
        Ok(stored + dirty.map(|(_, pages, _)| pages.count()).sum::<u64>())
    }

    /// Frees the stored sectors from `first` on and makes their `pages` dirty again, so that
    /// writeback gives them a new place.
    pub fn relocate(
        &mut self,
        ino: Ino,
        first: u64,
        pages: Pages,
        moved_from: MovedFrom,
    ) -> Result<()> {
        self.unmap(ino, first..first + pages.count())?;
        self.cache.insert_dirty(ino, first, pages, moved_from);
        Ok(())
    }

    /// Adds `distance` to the numbers of the stored and dirty sectors in `span`. No data moves.
    pub fn renumber(&mut self, ino: Ino, span: Range<u64>, distance: u64) -> Result<()> {
        let parts = extents::within(self.editor, ino, span.clone())?;
        for part in parts.into_iter().filter(|part| part.data.is_some()) {
            extents::remove(self.editor, ino, part.span.clone())?;
            let span = part.span.start + distance..part.span.end + distance;
            extents::insert(self.editor, ino, &Extent { span, ..part })?;
        }
        while let Some((first, pages, moved_from)) = self.cache.take_dirty(ino, span.clone()) {
            self.cache.insert_dirty(ino, first + distance, pages, moved_from);
        }
        Ok(())
    }

    fn unmap(&mut self, ino: Ino, span: Range<u64>) -> Result<u64> {
        let removed = extents::remove(self.editor, ino, span)?;
        let clock = self.editor.superblock().history_clock;
        removed.iter().for_each(|extent| self.logs.remember(clock, ino, extent));
        for run in removed.iter().filter_map(Extent::run) {
            self.space.free(run)?;
            self.cache.clean.remove(run.range());
        }
        Ok(removed.iter().map(Extent::blocks).sum())
    }
}
