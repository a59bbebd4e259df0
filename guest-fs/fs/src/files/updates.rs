//! Notices immutable files that keep being overwritten, and that should become mutable.

use std::collections::BTreeSet;

use crate::block::BLOCK_BYTES;
use crate::data::extents;
use crate::error::Result;
use crate::format::inode::{Attributes, Ino};
use crate::store::Tree;

/// An immutable file becomes mutable after this many updates.
pub(super) const MAX_UPDATES: u8 = 16;

#[derive(Default)]
pub struct UpdateTracker {
    /// The file of the last write, and the offset at which that write ended.
    last_write_end: Option<(Ino, u64)>,
    /// The files that have reached [`MAX_UPDATES`], and have not been converted yet.
    due: BTreeSet<Ino>,
}

impl UpdateTracker {
    /// The files that should become mutable.
    pub fn due(&self) -> &BTreeSet<Ino> {
        &self.due
    }

    pub(super) fn forget(&mut self, ino: Ino) {
        self.due.remove(&ino);
    }

    /// Whether a write at `offset` updates an immutable file: it replaces data that is on the
    /// drive, and does not just continue the write before it.
    pub(super) fn is_update(
        &self,
        tree: &mut Tree,
        file: &Attributes,
        offset: u64,
    ) -> Result<bool> {
        let continues = self.last_write_end == Some((file.ino, offset));
        if !file.class.is_immutable() || offset >= file.size || continues {
            return Ok(false);
        }
        let sector = tree.superblock().codes.layout(file.class).primary(offset / BLOCK_BYTES);
        let parts = extents::within(tree, file.ino, sector..sector + 1)?;
        Ok(parts.iter().any(|part| part.data.is_some()))
    }

    /// Records a write that ended at `end`. `file` is the inode from before the write.
    pub(super) fn record_write(&mut self, file: &Attributes, end: u64, is_update: bool) {
        if is_update && file.updates.saturating_add(1) >= MAX_UPDATES {
            self.due.insert(file.ino);
        }
        self.last_write_end = Some((file.ino, end));
    }
}
