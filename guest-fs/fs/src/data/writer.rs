//! Changes a file's sectors in memory. Nothing here sends file data to the drive.

use std::ops::Range;

use super::page_cache::{DirtyPage, PageCache};
use super::{DataReader, extents};
use crate::block::Block;
use crate::error::Result;
use crate::format::extent::Extent;
use crate::format::inode::Ino;
use crate::space::Space;
use crate::store::Editor;

pub struct DataWriter<'a> {
    editor: &'a mut Editor,
    space: &'a mut Space,
    cache: &'a mut PageCache,
    user_blocks: &'a mut u64,
}

impl<'a> DataWriter<'a> {
    pub(super) fn new(
        editor: &'a mut Editor,
        space: &'a mut Space,
        cache: &'a mut PageCache,
        user_blocks: &'a mut u64,
    ) -> Self {
        Self { editor, space, cache, user_blocks }
    }

    pub fn editor(&mut self) -> &mut Editor {
        self.editor
    }

    pub fn reader(&mut self) -> DataReader<'_> {
        DataReader::new(self.editor, self.cache)
    }

    /// Counts a user's write of `sectors`, except for those that already hold a user's dirty data.
    pub fn count_user_write(&mut self, ino: Ino, sectors: impl Iterator<Item = u64>) {
        let is_new = |&at: &u64| self.cache.dirty(ino, at).is_none_or(|it| it.moved_from.is_some());
        *self.user_blocks += sectors.filter(is_new).count() as u64;
    }

    /// Fills a hole with new data.
    pub fn insert(&mut self, ino: Ino, sector: u64, data: Box<Block>) {
        self.cache.insert_dirty(ino, sector, DirtyPage { data, moved_from: None });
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
        Ok(self.unmap(ino, span.clone())? + self.cache.take_dirty(ino, span).len() as u64)
    }

    /// Frees the stored sectors in `span` and makes their `contents` dirty again, so that writeback
    /// gives them a new place. `moved_from` is their log, if it is the cleaner that moves them.
    pub fn relocate(
        &mut self,
        ino: Ino,
        span: Range<u64>,
        contents: &[Block],
        moved_from: Option<u8>,
    ) -> Result<()> {
        self.unmap(ino, span.clone())?;
        for (sector, block) in span.zip(contents) {
            self.cache.insert_dirty(ino, sector, DirtyPage { data: Box::new(*block), moved_from });
        }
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
        for (sector, page) in self.cache.take_dirty(ino, span) {
            self.cache.insert_dirty(ino, sector + distance, page);
        }
        Ok(())
    }

    fn unmap(&mut self, ino: Ino, span: Range<u64>) -> Result<u64> {
        let removed = extents::remove(self.editor, ino, span)?;
        for run in removed.iter().flat_map(|part| &part.data).map(|data| data.run()) {
            self.space.free(run)?;
            run.range().for_each(|block| self.cache.remove_clean(block));
        }
        Ok(removed.iter().map(Extent::blocks).sum())
    }
}
