//! The accounts of data blocks and of slots for tree nodes: what is promised, and what is left.
//!
//! Everything here is arithmetic on the present state. It changes nothing.

use super::Space;
use super::area::MAX_CLEANING_COST;
use super::metadata::nodes_for_overwrites;
use crate::block::Run;
use crate::error::{Error, Result};
use crate::store::Tree;

/// One change removes at most this many extents. It writes at most this many blocks, unless the
/// budget [has slots for](Budget::has_slots_for) more. The bound lets a reservation cover the worst
/// case.
pub const MAX_CHANGE: u64 = 32;
/// The cleaner may use this many slots more than users may.
const CLEANER_SLACK: u64 = 32;
/// The nodes that the last change which users may make can add.
const LAST_GROWTH: u64 = 4;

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
        self.withheld_for_data() + self.withheld_for_metadata(LAST_GROWTH)
    }

    fn withheld_for_data(self) -> u64 {
        let (reserve, superblock) = (self.cleaner_reserve(), self.tree.superblock());
        let footers = (1 + self.space.immovable_runs() as u64) * superblock.footer();
        let stranded = self.space.area.capacity() / MAX_CLEANING_COST + footers;
        let overwrite = 2 * MAX_CHANGE + 2 * superblock.codes.max_parities();
        reserve + overwrite + if reserve > 0 { stranded } else { 0 }
    }

    /// What the tree would have to borrow if it had `extra` more nodes, and overwrites then made
    /// every block an extent of its own.
    fn withheld_for_metadata(self, extra: u64) -> u64 {
        if !self.space.has_cleaner {
            return 0;
        }
        let (nodes, slots) =
            (self.nodes() + extra + self.nodes_for_overwrites(), self.tree.slots());
        let needed = nodes + self.withheld_slots_of(nodes) + CLEANER_SLACK;
        self.space.shape.price(slots, needed.saturating_sub(slots.total()))
    }

    fn nodes_for_overwrites(self) -> u64 {
        let capacity = self.space.area.capacity().saturating_sub(self.cleaner_reserve());
        let nodes = || nodes_for_overwrites(self.tree, capacity, self.space.keeps_history);
        if self.space.has_cleaner { nodes() } else { 0 }
    }

    /// Refuses to let users add `extra` nodes and one change's worth, if overwrites need the room.
    pub fn check_tree_growth(self, extra: u64) -> Result<()> {
        let withheld = self.withheld_for_metadata(extra + LAST_GROWTH);
        if withheld <= self.affordable_for_metadata() { Ok(()) } else { Err(Error::NoSpace) }
    }

    fn affordable_for_metadata(self) -> u64 {
        self.vacant().saturating_sub(self.owed() + self.withheld_for_data())
    }

    /// Whether files have grown into what is now withheld for the cleaner.
    pub fn lacks_reserve(self) -> bool {
        let withheld = self.withheld_for_data() + self.withheld_for_metadata(0);
        self.cleaner_reserve() > 0 && self.vacant() < self.owed() + withheld
    }

    /// By how many blocks files may grow.
    pub fn available(self) -> u64 {
        self.vacant().saturating_sub(self.owed() + self.withheld())
    }

    /// Like [`Self::available`], but without a cleaner it leaves out footers and the deleted data
    /// in zones, which no write can then use. It is 0 if the tree has no room to record a write.
    pub fn reachable(self) -> u64 {
        if self.space.has_cleaner {
            return self.available();
        }
        let is_short = self.tree.slots().total() < self.nodes() + self.min_slots();
        if is_short && self.place_for_metadata().is_none() {
            return 0;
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
            self.spare_slots() < self.target_slots() && self.place_for_metadata().is_some();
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
        self.withheld_slots_of(self.nodes())
    }

    fn withheld_slots_of(self, nodes: u64) -> u64 {
        self.max_dirtied(2 * MAX_CHANGE, nodes) + 32
    }

    /// With fewer spare slots than this, users may not grow the tree.
    pub fn min_slots(self) -> u64 {
        self.withheld_slots() + CLEANER_SLACK
    }

    /// With fewer spare slots than this, commits would be small and frequent.
    pub fn target_slots(self) -> u64 {
        self.min_slots() + (self.nodes() / 8).min(self.space.max_dirty_nodes)
    }

    /// About how many more nodes users may add, if they write no data.
    pub fn available_slots(self) -> u64 {
        let (slots, shape) = (self.tree.slots(), self.space.shape);
        let kept = self.nodes_for_overwrites();
        let borrowed =
            shape.slots_in(slots, self.reachable() + self.withheld_for_metadata(LAST_GROWTH));
        let all = (self.spare_slots() + borrowed).saturating_sub(self.min_slots() + kept);
        if self.check_tree_growth(0).is_ok() { all } else { 0 }
    }

    /// The length of the next metadata extent, if files leave room for one.
    pub fn next_metadata_extent(self) -> Option<u64> {
        self.space.shape.next_length(
            self.tree.slots(),
            self.nodes(),
            self.affordable_for_metadata(),
        )
    }

    /// The usable blocks that it takes to make a place for a metadata extent of `blocks`.
    pub fn needed_to_clear(self, blocks: u64) -> u64 {
        blocks + self.space.shape.clearing()
    }

    /// A place for the next metadata extent, if there is one without cleaning.
    pub fn place_for_metadata(self) -> Option<Run> {
        let is_divisible = self.space.shape.is_divisible();
        let unpromised = self.usable().saturating_sub(self.promised());
        let wanted = self.next_metadata_extent()?;
        let blocks = if is_divisible { wanted.min(unpromised) } else { wanted };
        let fits = (1..=unpromised).contains(&blocks);
        fits.then(|| self.space.area.place_for_metadata(blocks, is_divisible)).flatten()
    }
}
