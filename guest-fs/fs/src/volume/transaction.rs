//! What one change can do.

use std::ops::Range;
use std::time::SystemTime;

use rangemap::RangeSet;

use crate::block::Block;
use crate::data::{DataWriter, Pages};
use crate::error::Result;
use crate::format::extent::Extent;
use crate::format::inode::{Attributes, Ino};
use crate::format::protection::Group;
use crate::namespace::inodes;
use crate::protection::DeferredGroups;
use crate::protection::stripes::StagedWrite;
use crate::store::Editor;

/// Whose write it is. Only a user's counts towards `Statistics::user_blocks`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WriteSource {
    User,
    ClassChange,
}

/// Edits the tree and the page cache in memory. It has no way to write back, commit, clean or
/// encode. Its methods keep a file's sectors, its count of blocks and its deferred groups in step.
pub struct Transaction<'a> {
    data: DataWriter<'a>,
    deferred: &'a mut DeferredGroups,
    clock: fn() -> SystemTime,
}

impl<'a> Transaction<'a> {
    pub(super) fn new(
        data: DataWriter<'a>,
        deferred: &'a mut DeferredGroups,
        clock: fn() -> SystemTime,
    ) -> Self {
        Self { data, deferred, clock }
    }

    pub fn now(&self) -> SystemTime {
        (self.clock)()
    }

    pub fn editor(&mut self) -> &mut Editor {
        self.data.editor()
    }

    /// Replaces a file's sectors with dirty pages, and lets `update` edit its inode.
    pub fn write(
        &mut self,
        write: StagedWrite,
        source: WriteSource,
        update: impl FnOnce(&mut Attributes),
    ) -> Result<()> {
        let count = write.sector_count();
        let StagedWrite { ino, old_primaries, sectors, spans, .. } = write;
        if source == WriteSource::User {
            old_primaries.into_iter().for_each(|span| self.data.count_user_write(ino, span));
        }
        let mut file = inodes::get(self.editor(), ino)?;
        update(&mut file);
        self.vacate(&mut file, &spans)?;
        file.blocks += count;
        sectors.into_iter().for_each(|(first, pages)| self.data.insert(ino, first, pages));
        self.data.evict_clean_pages();
        inodes::put(self.editor(), &file)
    }

    /// Makes holes of `spans`, but keeps as shadows the sectors that stored parity depends on.
    pub fn punch_preserving(&mut self, ino: Ino, spans: &RangeSet<u64>) -> Result<()> {
        let mut file = inodes::get(self.editor(), ino)?;
        self.vacate(&mut file, spans)?;
        inodes::put(self.editor(), &file)
    }

    /// Does one change's share of making `span` a hole, without regard to parity, and stores
    /// `file`.
    pub fn punch(&mut self, file: &mut Attributes, span: Range<u64>) -> Result<()> {
        file.blocks = file.blocks.saturating_sub(self.data.punch(file.ino, span)?);
        inodes::put(self.editor(), file)
    }

    /// Promises space to `holes`, as `fallocate` does.
    pub fn preallocate(&mut self, ino: Ino, holes: Vec<Range<u64>>) -> Result<()> {
        let mut file = inodes::get(self.editor(), ino)?;
        for hole in holes {
            file.blocks += hole.end - hole.start;
            self.data.preallocate(ino, hole)?;
        }
        inodes::put(self.editor(), &file)
    }

    /// Gives an extent that the cleaner has read a new place. Its `pages` are unchanged, so
    /// parity stays valid.
    pub fn move_extent(&mut self, ino: Ino, extent: Extent, pages: Pages) -> Result<()> {
        self.data.relocate(ino, extent.span.start, pages, extent.data.map(|data| data.log))
    }

    /// Gives a sector that was rebuilt a new place.
    pub fn repair_sector(&mut self, ino: Ino, sector: u64, contents: &Block) -> Result<()> {
        self.data.relocate(ino, sector, Pages::one(Box::new(*contents)), None)
    }

    /// Fills holes in a file with the numbered parity `sectors`.
    pub fn add_parity(
        &mut self,
        ino: Ino,
        sectors: impl Iterator<Item = (u64, Block)>,
    ) -> Result<()> {
        let mut file = inodes::get(self.editor(), ino)?;
        for (sector, contents) in sectors {
            self.data.insert(ino, sector, Pages::one(Box::new(contents)));
            file.blocks += 1;
        }
        inodes::put(self.editor(), &file)
    }

    /// Marks a group as deferred, with no usable parity.
    pub fn invalidate_parity(&mut self, ino: Ino, group: Group) -> Result<()> {
        self.deferred.invalidate(self.data.editor(), ino, group)
    }

    /// Marks a group as no longer deferred.
    pub fn unmark_group(&mut self, ino: Ino, group: Group) -> Result<()> {
        self.deferred.unmark(self.data.editor(), ino, group)
    }

    /// Empties `spans`, each of which lies within one group if the file has any.
    fn vacate(&mut self, file: &mut Attributes, spans: &RangeSet<u64>) -> Result<()> {
        for span in spans.iter() {
            if let Some(group) = self.editor().superblock().codes.group(span.start) {
                self.deferred.preserve(&mut self.data, file.ino, group, span)?;
            }
            file.blocks = file.blocks.saturating_sub(self.data.punch(file.ino, span.clone())?);
        }
        Ok(())
    }
}
