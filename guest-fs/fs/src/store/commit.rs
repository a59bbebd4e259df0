//! Commits, and steers them around the places that refuse writes.

use super::node_writer::EncodedTree;
use super::{Store, Tree, superblocks};
use crate::block::Run;
use crate::error::{Error, Result};
use crate::format::key::Table;
use crate::format::node::Pointer;
use crate::format::superblock::{SITE_BLOCKS, Superblock, VERSION};

/// After this many tries, the fault is taken to be the whole drive's and not one place's.
const MAX_TRIES: u32 = 8;

impl Store {
    /// Makes every edit, and every earlier write to the drive, durable.
    pub fn commit(&mut self) -> Result<()> {
        let root = self.write_nodes()?;
        self.disk().flush()?;
        self.superblock.root = root;
        self.write_superblock(self.superblock.clone())?;
        let Tree { pager, superblock, .. } = &mut self.editor.tree;
        let freed = pager.slots.committed();
        // Old nodes would otherwise take most of the emulator's memory.
        if superblock.is_dataless {
            pager.disk.forget(freed.into_iter())?;
        }
        let nodes = std::mem::take(&mut pager.dirty_nodes);
        tracing::debug!(generation = superblock.generation, nodes, "committed");
        self.commits += 1;
        if self.disk().take_refusal() {
            self.avoid_failed_zones()?;
        }
        self.rewind_drained_extents()
    }

    /// Writes `contents` as the next generation, at the sites that are in use now.
    fn write_superblock(&mut self, contents: Superblock) -> Result<()> {
        let Tree { pager, superblock, .. } = &mut self.editor.tree;
        let (generation, alternates) = (superblock.generation + 1, self.may_alternate);
        let sites = superblock.sites.clone();
        let next = Superblock { version: VERSION, generation, alternates, sites, ..contents };
        let is_single = superblock.alternates && alternates;
        self.blocks_written += superblocks::write_commit(&mut pager.disk, &next, is_single)?;
        (superblock.version, superblock.generation, superblock.alternates) =
            (VERSION, generation, alternates);
        self.committed = next;
        pager.disk.flush()
    }

    /// Lets commits take turns between two sites, unless nodes have far copies. A second site costs a
    /// commit up to a revolution, and a run of bad sectors can then cost more than a commit anyway.
    pub fn start_alternating(&mut self) -> Result<()> {
        let has_far_copies = self.slots().copies() > 1 && self.superblock.options.far_copies;
        self.may_alternate = !has_far_copies && self.superblock.sites.len() > 1;
        if !self.may_alternate || self.superblock.alternates {
            return Ok(());
        }
        // Both sites must first stop saying that each has every commit.
        match self.write_superblock(self.committed.clone()) {
            Err(error) if error.is_local() => Ok(()),
            written => written,
        }
    }

    /// Has every later commit written at two sites.
    pub fn stop_alternating(&mut self) {
        self.may_alternate = false;
    }

    /// Leaves the last commit at two sites, each of which then shows that it is the last. Call it
    /// when nothing is dirty.
    pub fn close(&mut self) -> Result<()> {
        self.stop_alternating();
        if self.committed.alternates {
            self.write_superblock(self.committed.clone())
        } else {
            Ok(())
        }
    }

    /// Returns the pointer to the new root.
    fn write_nodes(&mut self) -> Result<Pointer> {
        let (mut slots, mut tries) = (self.allocate_for_dirty_nodes()?, 0);
        loop {
            let mut root = self.take_root()?;
            let encoded = EncodedTree::new(&mut root, slots);
            let refused = encoded.write(self.disk())?;
            self.blocks_written += encoded.blocks().count() as u64;
            let (runs, errors): (Vec<Run>, Vec<Error>) = refused.into_iter().unzip();
            let Some(error) = errors.into_iter().next() else {
                return Ok(encoded.into_cache(&mut self.pager, *root));
            };
            tracing::warn!(run = %runs[0], %error, "a write of metadata failed; trying elsewhere");
            self.dirty_root = Some(root);
            encoded.blocks().for_each(|block| self.pager.slots.abandon(block));
            tries += 1;
            let again = (tries < MAX_TRIES).then(|| {
                self.avoid(&runs)?;
                self.allocate_for_dirty_nodes()
            });
            // The refusal says more than whatever followed from it.
            slots = again.and_then(Result::ok).ok_or(error)?;
        }
    }

    /// The node map is itself in the tree, so recording a node's block may dirty more nodes. That
    /// soon ends, because the map's items keep their size and a dirty node is changed in place.
    fn allocate_for_dirty_nodes(&mut self) -> Result<Vec<Pointer>> {
        self.dirty_root = Some(self.take_root()?);
        let nodes = self.dirty_nodes();
        self.pager.slots.start_commit(nodes);
        let mut slots = Vec::new();
        loop {
            while (slots.len() as u64) < self.dirty_nodes() {
                slots.push(self.pager.slots.allocate()?);
            }
            let Some((chunk, bits)) = self.pager.slots.map.next_change() else { break };
            self.put(Table::NodeMap.key(chunk), &bits)?;
        }
        slots.sort_unstable_by_key(|slot| slot.block);
        Ok(slots)
    }

    /// Writes no more nodes to `runs` during this mount.
    fn avoid(&mut self, runs: &[Run]) -> Result<()> {
        for &run in runs {
            run.range().for_each(|block| _ = self.pager.slots.appended.fail(block));
            self.pager.slots.withdraw(run);
        }
        self.avoid_failed_zones()
    }

    /// Gives up the slots and the sites in conventional zones that are read-only or offline.
    pub(super) fn avoid_failed_zones(&mut self) -> Result<()> {
        let failed = self.disk().failed_conventional_zones()?;
        self.disk().take_refusal();
        failed.iter().for_each(|zones| self.pager.slots.withdraw(zones.into()));
        let works = |&start: &u64| !failed.overlaps(&(start..start + SITE_BLOCKS));
        let Superblock { sites, alternates, .. } = &mut self.superblock;
        if sites.iter().any(works) && !sites.iter().all(works) {
            sites.retain(works);
            // A mount that goes by the old list must not miss the next commit.
            *alternates = false;
        }
        Ok(())
    }

    /// Makes the appended extents that no commit needs any more writable from their start.
    pub(super) fn rewind_drained_extents(&mut self) -> Result<()> {
        while let Some(extent) = self.pager.slots.appended.rewind_next() {
            let reset = self.disk().is_zoned().then(|| self.disk().reset_zone(extent.start));
            match reset {
                Some(Err(error)) if error.is_local() => self.avoid(&[extent])?,
                reset => _ = reset.transpose()?,
            }
        }
        Ok(())
    }
}
