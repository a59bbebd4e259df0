//! The data path: the page cache, the extent map, reads and writeback.
//!
//! Here a file is a sequence of logical sectors, each of them dirty, stored, preallocated or a
//! hole. In an unprotected file the sectors are its blocks. In a protected file they include its
//! redundancy (see `format::protection`), but this part does not know which are which.
//!
//! It is handed a tree or an editor, never the store, and it depends on nothing that cleans or
//! encodes. So nothing here can clean, commit or encode: the caller has made space beforehand.

mod buffer;
mod clean_pages;
pub mod extents;
mod log_chooser;
mod page_cache;
mod pages;
mod reader;
mod whole_blocks;
mod writeback;
mod writer;

use std::num::NonZeroUsize;
use std::ops::{Range, RangeInclusive};

pub use self::buffer::{Sector, SectorBuffer, SectorState};
use self::log_chooser::LogChooser;
use self::page_cache::PageCache;
pub use self::pages::Pages;
pub use self::reader::{DataReader, ReadMode};
use self::writeback::Writeback;
pub use self::writeback::Written;
pub use self::writer::DataWriter;
use crate::error::Result;
use crate::format::inode::Ino;
use crate::format::lanes::{self, has_lanes};
use crate::logs::Logs;
use crate::space::Space;
use crate::store::{Editor, Tree};

pub struct DataPath {
    cache: PageCache,
    logs: LogChooser,
    writeback: Writeback,
    user_blocks: u64,
}

impl DataPath {
    /// Dirty and clean pages share `cached_pages` of memory.
    pub fn new(logs: Box<dyn Logs>, cached_pages: NonZeroUsize, max_dirty_pages: usize) -> Self {
        let cache = PageCache::new(cached_pages, max_dirty_pages);
        Self { cache, logs: LogChooser::new(logs), writeback: Writeback::default(), user_blocks: 0 }
    }

    /// Tells the logs of the `space` that they work in.
    pub fn start_logs(&mut self, space: &Space) {
        self.logs.start(space);
    }

    pub fn reader<'a>(&'a mut self, tree: &'a mut Tree) -> DataReader<'a> {
        DataReader::new(tree, &mut self.cache)
    }

    pub fn writer<'a>(
        &'a mut self,
        editor: &'a mut Editor,
        space: &'a mut Space,
    ) -> DataWriter<'a> {
        if self.logs.needs_sweep(self.dirty_pages()) {
            self.report_deleted(editor, &(Ino(0)..=Ino(u64::MAX)));
        }
        DataWriter::new(editor, space, &mut self.cache, &mut self.logs, &mut self.user_blocks)
    }

    /// Places and writes the dirty pages of `files`. `parity_blocks` is what deferred groups are
    /// owed, which placement must leave usable.
    pub fn write_back(
        &mut self,
        editor: &mut Editor,
        space: &mut Space,
        files: RangeInclusive<Ino>,
        parity_blocks: u64,
    ) -> Result<()> {
        self.logs.report_reclaimed(space);
        let Self { cache, logs, writeback, .. } = self;
        writeback.run(cache, logs, editor, space, files.clone(), parity_blocks)?;
        self.report_deleted(editor, &files);
        Ok(())
    }

    fn report_deleted(&mut self, tree: &Tree, files: &RangeInclusive<Ino>) {
        let codes = &tree.superblock().codes;
        let is_dirty = |ino, span: Range<u64>| {
            let has_lanes = has_lanes(codes.layout_at(span.start));
            let sides = has_lanes.then(|| lanes::spans(&codes.blocks_in(&span))[1].clone());
            sides.into_iter().chain([span]).any(|it| self.cache.dirty_in(ino, it).next().is_some())
        };
        self.logs.report_deleted(tree.superblock().history_clock.now, files, is_dirty);
    }

    pub fn dirty_pages(&self) -> u64 {
        self.cache.dirty_count()
    }

    /// How many more pages may become dirty before they have used up their share of the cache.
    pub fn dirty_room(&self) -> u64 {
        self.cache.dirty_room()
    }

    pub fn drop_clean_pages(&mut self) {
        self.cache.clean.clear();
    }

    /// The blocks that users have written. Writes to a block that is still dirty count once.
    pub fn user_blocks(&self) -> u64 {
        self.user_blocks
    }

    pub fn written(&self) -> Written {
        self.writeback.written()
    }
}
