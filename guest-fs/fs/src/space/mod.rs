//! Space on the drive: what is free, where a write goes, and what is worth cleaning.

pub mod area;
mod budget;
mod holes;
mod open;
mod windows;
mod zones;

use std::collections::BTreeSet;

use rangemap::RangeSet;

use self::area::DataArea;
pub use self::area::{PlacementRequest, Victim};
pub use self::budget::{Budget, MAX_CHANGE, Pending};
pub use self::holes::Holes;
pub use self::zones::ZONES_PER_LOG;
use crate::block::Run;
use crate::disk::Disk;
use crate::error::Result;
use crate::format::codec::numbers;
use crate::format::key::Table;
use crate::store::{Editor, Tree};

/// The data area, and the parts of it that are lent to metadata or that the cleaner must avoid.
pub struct Space {
    area: Box<dyn DataArea>,
    metadata_extents: BTreeSet<Run>,
    /// What the cleaner cannot move: the metadata extents, and data that it failed to read.
    immovable: RangeSet<u64>,
    /// False for a cleaner that moves nothing, and that therefore needs no reserve.
    has_cleaner: bool,
    max_dirty_nodes: u64,
}

impl Space {
    pub fn load(tree: &mut Tree, metadata_extents: Vec<Run>, max_dirty_nodes: u64) -> Result<Self> {
        Ok(Self {
            area: area::load(tree)?,
            immovable: metadata_extents.iter().map(|extent| extent.range()).collect(),
            metadata_extents: metadata_extents.into_iter().collect(),
            has_cleaner: tree.superblock().options.cleaner.make().moves_data(),
            max_dirty_nodes,
        })
    }

    pub fn area(&self) -> &dyn DataArea {
        &*self.area
    }

    pub fn metadata_extents(&self) -> impl Iterator<Item = Run> {
        self.metadata_extents.iter().copied()
    }

    /// The accounts, given what is `pending` in memory.
    pub fn budget<'a>(&'a self, tree: &'a Tree, pending: Pending) -> Budget<'a> {
        Budget::new(tree, self, pending)
    }

    /// See [`DataArea::drop_log`].
    pub fn drop_log(&mut self) -> bool {
        self.area.drop_log()
    }

    /// See [`DataArea::take_reclaimed`].
    pub fn take_reclaimed(&mut self) -> Vec<(u8, u64)> {
        self.area.take_reclaimed()
    }

    /// See [`DataArea::place`].
    pub fn place(&mut self, disk: &mut Disk, request: PlacementRequest) -> Result<Run> {
        self.area.place(disk, request)
    }

    /// Takes back the places in `unwritten` after the drive refused the write of `failed`.
    pub fn write_failed(
        &mut self,
        disk: &mut Disk,
        failed: Run,
        mut unwritten: impl Iterator<Item = Run>,
    ) -> Result<()> {
        unwritten.try_for_each(|run| self.area.free(run))?;
        self.area.write_failed(disk, failed)
    }

    pub fn free(&mut self, run: Run) -> Result<()> {
        self.area.free(run)?;
        self.immovable.remove(run.range());
        Ok(())
    }

    /// See [`DataArea::save`].
    pub fn save(&mut self, editor: &mut Editor) -> Result<()> {
        self.area.save(editor)
    }

    /// See [`DataArea::committed`].
    pub fn committed(&mut self, disk: &mut Disk) -> Result<()> {
        self.area.committed(disk)
    }

    /// See [`DataArea::victims`].
    pub fn victims(&mut self, budget: u64) -> Vec<Victim> {
        self.area.victims(budget, &self.immovable)
    }

    /// See [`DataArea::compaction_victim`].
    pub fn compaction_victim(&mut self) -> Option<Victim> {
        self.area.compaction_victim(&self.immovable)
    }

    /// See [`DataArea::fence`].
    pub fn fence(&mut self, disk: &mut Disk, victim: Run) -> Result<()> {
        self.area.fence(disk, victim)
    }

    /// Keeps `run` out of all victims until it is freed.
    pub fn mark_immovable(&mut self, run: Run) {
        self.immovable.insert(run.range());
    }

    /// How many separate runs the cleaner cannot move.
    pub fn immovable_runs(&self) -> usize {
        self.immovable.len()
    }

    /// Lends up to `runs` guarded runs of the data area to metadata. Returns whether there were
    /// any.
    pub fn add_metadata_extent(&mut self, editor: &mut Editor, runs: u64) -> Result<bool> {
        let layout = editor.superblock().layout;
        let allocate = || self.area.allocate_for_metadata(layout.guarded_period(), runs);
        let Some(extent) = (runs > 0).then(allocate).flatten() else { return Ok(false) };
        tracing::debug!(%extent, "metadata grows into the data area");
        self.metadata_extents.insert(extent);
        self.mark_immovable(extent);
        layout.guarded_runs(extent).for_each(|run| editor.slots_mut().add(run));
        editor.put(Table::MetadataExtent.key(extent.start), &numbers(&[extent.blocks]))?;
        Ok(true)
    }

    /// Frees the last metadata extent that holds no node and has at most `max_slots` slots. Returns
    /// whether there was one.
    pub fn remove_metadata_extent(&mut self, editor: &mut Editor, max_slots: u64) -> Result<bool> {
        let layout = editor.superblock().layout;
        let is_spare = |&extent: &Run| {
            layout.node_blocks_in(extent.blocks) <= max_slots
                && layout.guarded_runs(extent).all(|run| editor.slots().is_free(run))
        };
        let Some(extent) = self.metadata_extents.iter().rev().copied().find(is_spare) else {
            return Ok(false);
        };
        tracing::debug!(%extent, "metadata gives an extent back");
        self.metadata_extents.remove(&extent);
        layout.guarded_runs(extent).for_each(|run| editor.slots_mut().withdraw(run));
        self.free(extent)?;
        editor.remove(Table::MetadataExtent.key(extent.start)).map(|()| true)
    }
}
