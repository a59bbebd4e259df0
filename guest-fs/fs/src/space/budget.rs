//! The accounts of data blocks and of slots for tree nodes: what is promised, and what is left.
//!
//! Everything here is arithmetic on the present state. It changes nothing.

use super::Space;
use super::area::MAX_CLEANING_COST;
use crate::error::{Error, Result};
use crate::store::Tree;

/// One change removes at most this many extents. It writes at most this many blocks, unless the
/// budget [has slots for](Budget::has_slots_for) more. The bound lets a reservation cover the worst
/// case.
pub const MAX_CHANGE: u64 = 32;
/// The cleaner may use this many slots more than users may.
const CLEANER_SLACK: u64 = 32;
/// The bounds on the node blocks of a new metadata extent, which is otherwise an eighth of the
/// tree.
const MIN_METADATA_EXTENT: u64 = 256;
const MAX_METADATA_EXTENT: u64 = 4096;

/// Blocks that have been accepted but have no place on the drive yet.
#[derive(Debug, Clone, Copy)]
pub struct Pending {
    pub dirty_pages: u64,
    /// The parity that deferred groups will need when they are encoded.
    pub parity_blocks: u64,
}

#[derive(Clone, Copy)]
pub struct Budget<'a> {
    tree: &'a Tree,
    space: &'a Space,
    pending: Pending,
}

/// Data blocks.
impl<'a> Budget<'a> {
    pub(super) fn new(tree: &'a Tree, space: &'a Space, pending: Pending) -> Self {
        Self { tree, space, pending }
    }

    /// The blocks that can be written now, whether they are promised or not.
    pub fn usable(self) -> u64 {
        self.space.area.usable()
    }

    /// The blocks that hold no live data, whether they are usable or not.
    pub fn vacant(self) -> u64 {
        self.space.area.vacant()
    }

    /// The usable blocks that dirty pages, `fallocate` and deferred parity are entitled to.
    pub fn owed(self) -> u64 {
        self.pending.dirty_pages + self.tree.superblock().reserved + self.pending.parity_blocks
    }

    pub fn cleaner_reserve(self) -> u64 {
        if self.space.has_cleaner { self.space.area.cleaner_reserve() } else { 0 }
    }

    /// The usable blocks that no new write may take.
    pub fn promised(self) -> u64 {
        self.owed() + self.cleaner_reserve()
    }

    /// The usable blocks that the cleaner may fill with the data that it moves.
    pub fn usable_by_cleaner(self) -> u64 {
        self.usable().saturating_sub(self.owed())
    }

    /// The blocks that files may never grow into. They let a full filesystem take overwrites, which
    /// are copies, and they leave the cleaner something to gain.
    pub fn withheld(self) -> u64 {
        let (reserve, superblock) = (self.cleaner_reserve(), self.tree.superblock());
        let stranded = self.space.area.capacity() / MAX_CLEANING_COST + superblock.footer();
        let overwrite = 2 * MAX_CHANGE + 2 * superblock.codes.max_parities();
        reserve + overwrite + if reserve > 0 { stranded } else { 0 }
    }

    /// Whether files have grown into what is now withheld for the cleaner.
    pub fn lacks_reserve(self) -> bool {
        self.cleaner_reserve() > 0 && self.vacant() < self.owed() + self.withheld()
    }

    /// By how many blocks files may grow.
    pub fn available(self) -> u64 {
        self.vacant().saturating_sub(self.owed() + self.withheld())
    }

    /// Like [`Self::available`], but without a cleaner it leaves out footers and the deleted data
    /// in zones, which no write can then use.
    pub fn reachable(self) -> u64 {
        if self.space.has_cleaner {
            return self.available();
        }
        let free: u64 = self.space.area.usage_map().iter().map(|usage| usage.free).sum();
        self.available().min(free.saturating_sub(self.owed()))
    }

    pub fn check_growth(self, blocks: u64) -> Result<()> {
        if blocks <= self.available() { Ok(()) } else { Err(Error::NoSpace) }
    }

    /// Whether `blocks` more can be promised a place without cleaning.
    pub fn can_promise(self, blocks: u64) -> bool {
        self.usable() >= if blocks == 0 { self.owed() } else { self.promised() + blocks }
    }

    /// Whether `blocks` of parity have a place. They may take the cleaner's reserve, and what other
    /// groups are owed.
    pub fn fits_parity(self, blocks: u64) -> bool {
        self.usable() >= self.owed() - self.pending.parity_blocks + blocks
    }
}

/// Slots for tree nodes.
impl Budget<'_> {
    /// Whether dirty nodes have used up their share of the cache.
    pub fn has_too_many_dirty_nodes(self) -> bool {
        self.tree.dirty_nodes() >= self.space.max_dirty_nodes
    }

    /// Whether the next commit has enough slots after one more change and `more_nodes` more nodes,
    /// even if each dirty page becomes an extent of its own.
    pub fn next_commit_fits(self, more_nodes: u64) -> bool {
        let slots = self.tree.slots();
        let extents = 2 * MAX_CHANGE + self.pending.dirty_pages;
        let worst = self.max_dirtied(extents, slots.clean_nodes());
        slots.free() >= more_nodes + self.tree.dirty_nodes() + worst
    }

    /// Whether `pages` more could be dirty, with slots to spare.
    pub fn has_slots_for(mut self, pages: u64) -> bool {
        self.pending.dirty_pages += pages;
        let is_growing =
            self.spare_slots() < self.target_slots() && self.metadata_extent_runs() > 0;
        self.next_commit_fits(0) && self.spare_slots() >= self.min_slots() && !is_growing
    }

    /// The most nodes that adding or removing `extents` can dirty, in a tree with `clean_nodes`.
    /// Each extent has an item in three tables, whose leaves are copied and may split.
    fn max_dirtied(self, extents: u64, clean_nodes: u64) -> u64 {
        clean_nodes.min(4 * extents) + extents / 16 + self.tree.slots().chunks() / 4 + 16
    }

    /// The size of the tree.
    pub fn nodes(self) -> u64 {
        self.tree.slots().clean_nodes() + self.tree.dirty_nodes()
    }

    /// The slots that will be free after the next commit.
    pub fn spare_slots(self) -> u64 {
        self.tree.slots().total().saturating_sub(self.nodes() + self.pending.dirty_pages / 16)
    }

    /// The slots that the tree may not grow into, so that a full filesystem can always delete.
    pub fn withheld_slots(self) -> u64 {
        self.max_dirtied(2 * MAX_CHANGE, self.nodes()) + 32
    }

    /// With fewer spare slots than this, users may not grow the tree.
    pub fn min_slots(self) -> u64 {
        self.withheld_slots() + CLEANER_SLACK
    }

    /// With fewer spare slots than this, commits would be small and frequent.
    pub fn target_slots(self) -> u64 {
        self.min_slots() + (self.nodes() / 8).min(self.space.max_dirty_nodes)
    }

    /// How many guarded runs a new metadata extent should have. It is 0 if none can be spared.
    pub fn metadata_extent_runs(self) -> u64 {
        let layout = self.tree.superblock().layout;
        if layout.is_zoned() {
            return 0;
        }
        let wanted = (self.nodes() / 8).clamp(MIN_METADATA_EXTENT, MAX_METADATA_EXTENT);
        let spare = self.usable().saturating_sub(self.promised()).min(self.available());
        wanted.div_ceil(layout.guarded_run).min(spare / layout.guarded_period())
    }
}
