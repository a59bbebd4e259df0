//! Giving back the blocks of deleted and truncated files.
//!
//! That may take many commits, and a deleted file may stay open. So the inode is listed as an
//! orphan meanwhile, and the mount after a power cut finishes the job.

use super::Filesystem;
use super::room::{Effect, STEP};
use crate::block::BLOCK_BYTES;
use crate::error::Result;
use crate::format::inode::Ino;
use crate::format::key::{Part, Table};

impl Filesystem {
    /// Keeps a file alive, even without a name, until it is released as often as it was held.
    pub fn hold(&mut self, ino: Ino) {
        *self.held.entry(ino).or_default() += 1;
    }

    pub fn release(&mut self, ino: Ino, times: u64) -> Result<()> {
        let Some(holds) = self.held.get_mut(&ino) else { return Ok(()) };
        *holds = holds.saturating_sub(times);
        if *holds > 0 {
            return Ok(());
        }
        self.held.remove(&ino);
        // The short list of orphans is at hand, where the inode might cost a read.
        let listed = Table::Orphan.key(ino.0);
        self.check_running()?;
        if self.read_only || self.store.keys(listed..=listed, 1)?.is_empty() {
            return Ok(());
        }
        self.settle(ino)
    }

    pub(super) fn settle_orphans(&mut self) -> Result<()> {
        let orphans = self.store.keys(Table::Orphan.all(), usize::MAX)?;
        orphans.into_iter().try_for_each(|orphan| self.settle(Ino(orphan.offset)))
    }

    pub(super) fn settle_unless_held(&mut self, ino: Ino) -> Result<()> {
        if self.held.contains_key(&ino) { Ok(()) } else { self.settle(ino) }
    }

    /// Frees what an orphan has beyond its size, or all of it if it is neither named nor held.
    pub(super) fn settle(&mut self, ino: Ino) -> Result<()> {
        let inode = self.inode(ino)?;
        let is_dead = inode.links == 0 && !self.held.contains_key(&ino);
        let first_gone = if is_dead { 0 } else { inode.size.div_ceil(BLOCK_BYTES) };
        self.free_from(&inode, first_gone)?;
        if is_dead {
            self.erase(ino)
        } else if inode.links > 0 {
            self.prepare(Effect::Shrinks)?;
            self.change(|this| this.store.remove(Table::Orphan.key(ino.0)))
        } else {
            Ok(())
        }
    }

    /// Removes an inode that has no blocks.
    fn erase(&mut self, ino: Ino) -> Result<()> {
        loop {
            self.prepare(Effect::Shrinks)?;
            let rest = Part::Target.key(ino, 0)..=*Part::Xattr.all(ino).end();
            let keys = self.store.keys(rest, STEP as usize)?;
            let is_last = keys.len() < STEP as usize;
            self.change(|this| {
                keys.into_iter().try_for_each(|key| this.store.remove(key))?;
                if is_last {
                    this.store.remove(Part::Inode.key(ino, 0))?;
                    this.store.remove(Table::Orphan.key(ino.0))?;
                    this.store.superblock.inodes = this.store.superblock.inodes.saturating_sub(1);
                }
                Ok(())
            })?;
            if is_last {
                return Ok(());
            }
        }
    }
}
