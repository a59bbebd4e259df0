//! Makes sure, before a change, that there will be room to commit it.

use super::Filesystem;
use super::parity::Effort;
use crate::block::Run;
use crate::error::{Error, Result};
use crate::format::codec::numbers;
use crate::format::key::Table;
use crate::space::WORST_COST;

/// The most blocks that one change writes, and the most extents that it removes.
pub(super) const STEP: u64 = 32;
/// A commit follows this much data (256 MiB), which bounds what a power cut loses.
const MOST_UNCOMMITTED: u64 = 65_536;
/// The slots that the cleaner may use beyond those that users may.
const CLEANER_SLACK: u64 = 32;
const LEAST_ANNEX: u64 = 256;
const LARGEST_ANNEX: u64 = 4096;

/// What a change does to the tree. A full filesystem still takes those that do not grow it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Effect {
    Grows,
    Moves,
    Shrinks,
}

impl Filesystem {
    pub(super) fn check_writable(&self) -> Result<()> {
        self.check_running()?;
        if self.read_only { Err(Error::ReadOnly) } else { Ok(()) }
    }

    pub(super) fn prepare(&mut self, effect: Effect) -> Result<()> {
        self.check_writable()?;
        if self.pages.len() >= self.most_pages {
            self.write_back_all()?;
        }
        if self.store.drafts() >= self.most_drafts || self.uncommitted_blocks >= MOST_UNCOMMITTED {
            self.commit()?;
        }
        match effect {
            Effect::Grows => self.make_metadata_room(0)?,
            Effect::Moves if self.spare_slots() < self.kept_slots() => return Err(Error::NoSpace),
            Effect::Moves | Effect::Shrinks => {}
        }
        if !self.next_commit_fits() {
            self.write_back_all()?;
        }
        if !self.next_commit_fits() {
            self.commit()?;
        }
        if self.next_commit_fits() { Ok(()) } else { Err(Error::NoSpace) }
    }

    /// Prepares for a change that adds `items` of the largest size, which two to a node are far more
    /// than the slack allows for. Each new node needs a slot for its copy too.
    pub(super) fn prepare_for_items(&mut self, items: u64) -> Result<()> {
        self.check_writable()?;
        self.make_metadata_room(items)?;
        if !self.next_commit_fits_with(items) {
            self.commit()?;
        }
        self.prepare(Effect::Grows)
    }

    /// The most drafts that adding or removing `extents` can make, in a tree with `nodes` that are
    /// not drafts yet. Each has an item in three tables, whose leaves are copied, and may split.
    fn worst_drafts(&self, extents: u64, nodes: u64) -> u64 {
        nodes.min(4 * extents) + extents / 16 + self.store.slots().chunks() / 4 + 16
    }

    /// After one more change, and with each waiting page an extent of its own.
    fn next_commit_fits(&self) -> bool {
        self.next_commit_fits_with(0)
    }

    fn next_commit_fits_with(&self, more_nodes: u64) -> bool {
        let slots = self.store.slots();
        let extents = 2 * STEP + self.pages.len() as u64;
        slots.free() >= more_nodes + self.store.drafts() + self.worst_drafts(extents, slots.kept())
    }

    fn nodes(&self) -> u64 {
        self.store.slots().kept() + self.store.drafts()
    }

    /// The slots that will be free after the next commit.
    pub(super) fn spare_slots(&self) -> u64 {
        self.store.slots().total().saturating_sub(self.nodes() + self.pages.len() as u64 / 16)
    }

    /// Withheld from growth, so that a full filesystem can always delete.
    pub(super) fn kept_slots(&self) -> u64 {
        self.worst_drafts(2 * STEP, self.nodes()) + 32
    }

    /// With fewer spare slots than this, commits would be small and many.
    fn comfortable_slots(&self) -> u64 {
        self.kept_slots() + CLEANER_SLACK + (self.nodes() / 8).min(self.most_drafts)
    }

    fn make_metadata_room(&mut self, more_slots: u64) -> Result<()> {
        if self.spare_slots() >= self.comfortable_slots() + more_slots {
            return Ok(());
        }
        let is_short =
            |this: &Self| this.spare_slots() < this.kept_slots() + CLEANER_SLACK + more_slots;
        // Waiting pages were counted at their worst.
        if is_short(self) || self.blocks_for_annex() > 0 {
            self.write_back_all()?;
        }
        while self.spare_slots() < self.comfortable_slots() + more_slots && self.add_annex()? {}
        while is_short(self) {
            let layout = self.store.superblock.layout;
            if layout.is_zoned() {
                return Err(Error::NoSpace);
            }
            self.check_growth(layout.island + layout.footer)?;
            self.make_room(layout.island + layout.footer)?;
            if !self.add_annex()? {
                return Err(Error::NoSpace);
            }
        }
        Ok(())
    }

    /// The most that may be annexed now: 0, or enough for an island and its gap.
    fn blocks_for_annex(&self) -> u64 {
        let layout = self.store.superblock.layout;
        let blocks = self.space.usable().saturating_sub(self.promised()).min(self.available());
        if layout.is_zoned() || blocks < layout.island + layout.footer { 0 } else { blocks }
    }

    /// Gives part of the data area to metadata. Returns whether there was any to give.
    fn add_annex(&mut self) -> Result<bool> {
        let layout = self.store.superblock.layout;
        let period = layout.island + layout.footer;
        let wanted = (self.nodes() / 8).clamp(LEAST_ANNEX, LARGEST_ANNEX).div_ceil(layout.island);
        let islands = wanted.min(self.blocks_for_annex() / period);
        let Some(annex) = (islands > 0).then(|| self.space.annex(period, islands)).flatten() else {
            return Ok(false);
        };
        self.annexes.insert(annex);
        self.fixed.insert(annex.range());
        for island in layout.islands(annex) {
            self.store.slots_mut().add(island);
        }
        self.change(|this| {
            this.store.put(Table::Annex.key(annex.start), &numbers(&[annex.blocks]))
        })?;
        Ok(true)
    }

    /// Gives back annexes that have fallen empty, if the tree has ample room without them.
    pub(super) fn return_spare_annexes(&mut self) -> Result<()> {
        let layout = self.store.superblock.layout;
        for _ in 0..STEP {
            let surplus = self.spare_slots().saturating_sub(2 * self.comfortable_slots());
            let is_spare = |&annex: &Run| {
                annex.blocks / (layout.island + layout.footer) * layout.island <= surplus
                    && layout.islands(annex).all(|island| self.store.slots().is_free(island))
            };
            let Some(annex) = self.annexes.iter().rev().copied().find(is_spare) else { break };
            self.annexes.remove(&annex);
            self.fixed.remove(annex.range());
            for island in layout.islands(annex) {
                self.store.slots_mut().withdraw(island);
            }
            self.space.free(annex)?;
            self.store.remove(Table::Annex.key(annex.start))?;
        }
        self.space.save(&mut self.store)
    }

    /// Usable blocks that waiting pages, `fallocate` and deferred parity have a right to.
    pub(super) fn owed(&self) -> u64 {
        self.pages.len() as u64 + self.store.superblock.reserved + self.owed_to_parity()
    }

    pub(super) fn cleaner_reserve(&self) -> u64 {
        if self.cleaner.moves_data() { self.space.cleaner_reserve() } else { 0 }
    }

    /// Usable blocks that no new write may take.
    pub(super) fn promised(&self) -> u64 {
        self.owed() + self.cleaner_reserve()
    }

    /// What files never grow into. It lets a full filesystem take overwrites, which are copies, and
    /// leaves the cleaner something to gain.
    pub(super) fn withheld(&self) -> u64 {
        let reserve = self.cleaner_reserve();
        let stranded = self.space.capacity() / WORST_COST + self.store.superblock.footer();
        let overwrite = 2 * STEP + 2 * self.codes().most_parities();
        reserve + overwrite + if reserve > 0 { stranded } else { 0 }
    }

    /// By how many blocks files may grow.
    pub(super) fn available(&self) -> u64 {
        self.space.vacant().saturating_sub(self.owed() + self.withheld())
    }

    pub(super) fn check_growth(&self, blocks: u64) -> Result<()> {
        if blocks <= self.available() { Ok(()) } else { Err(Error::NoSpace) }
    }

    /// Whether `blocks` more can be promised a place.
    pub(super) fn has_room(&self, blocks: u64) -> bool {
        self.space.usable() >= if blocks == 0 { self.owed() } else { self.promised() + blocks }
    }

    /// Commits and cleans until `blocks` more can be promised a place. No page waits afterwards.
    pub(super) fn make_room(&mut self, blocks: u64) -> Result<()> {
        self.encode(.., Effort::Reads)?;
        self.commit()?;
        self.clean_until(self.promised() + blocks + self.cleaning_batch())?;
        if blocks > 0 {
            self.compact_until(self.promised() + blocks)?;
        }
        self.prepare(Effect::Shrinks)?;
        if self.has_room(blocks) { Ok(()) } else { Err(Error::NoSpace) }
    }
}
