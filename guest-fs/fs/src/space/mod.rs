//! Space on the drive: what is free, where a write goes, and what is worth cleaning.

pub mod area;
mod budget;
mod holes;
mod metadata;
mod open;
mod windows;
mod zones;

use std::collections::BTreeSet;

use rangemap::RangeSet;

use self::area::DataArea;
pub use self::area::{PlacementRequest, Victim};
pub use self::budget::{Budget, MAX_CHANGE, Pending};
pub use self::holes::Holes;
use self::metadata::ExtentShape;
pub use self::zones::ZONES_PER_LOG;
use crate::block::Run;
use crate::disk::Disk;
use crate::error::Result;
use crate::format::extent::MetadataExtent;
use crate::store::{Editor, Tree};

/// The data area, and the parts of it that are lent to metadata or that the cleaner must avoid.
pub struct Space {
    area: Box<dyn DataArea>,
    metadata_extents: BTreeSet<MetadataExtent>,
    shape: ExtentShape,
    /// What the cleaner cannot move: the metadata extents, and data that it failed to read.
    immovable: RangeSet<u64>,
    /// False for a cleaner that moves nothing, and that therefore needs no reserve.
    has_cleaner: bool,
    keeps_history: bool,
    max_dirty_nodes: u64,
}

impl Space {
    pub fn load(
        tree: &mut Tree,
        extents: Vec<MetadataExtent>,
        max_dirty_nodes: u64,
    ) -> Result<Self> {
        let area = area::load(tree)?;
        Ok(Self::new(tree, area, extents, max_dirty_nodes))
    }

    /// Records the empty data area of a new filesystem.
    pub fn create(editor: &mut Editor) -> Result<Self> {
        let area = area::create(editor)?;
        Ok(Self::new(editor, area, Vec::new(), 0))
    }

    fn new(
        tree: &Tree,
        area: Box<dyn DataArea>,
        extents: Vec<MetadataExtent>,
        max_dirty_nodes: u64,
    ) -> Self {
        let superblock = tree.superblock();
        Self {
            shape: ExtentShape::new(superblock.layout, &*area),
            area,
            immovable: extents.iter().map(|extent| extent.run.range()).collect(),
            metadata_extents: extents.into_iter().collect(),
            has_cleaner: superblock.options.cleaner.make().moves_data(),
            keeps_history: superblock.options.logs.make().keeps_history(),
            max_dirty_nodes,
        }
    }

    pub fn area(&self) -> &dyn DataArea {
        &*self.area
    }

    pub fn metadata_extents(&self) -> impl Iterator<Item = Run> {
        self.metadata_extents.iter().map(|extent| extent.run)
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

    /// The first run of `blocks` in the data area that holds nothing immovable. It adjoins the
    /// metadata extents that were placed like this before, and so strands no further footer.
    pub fn first_movable(&self, tree: &Tree, blocks: u64) -> Option<Run> {
        let area = tree.superblock().layout.data().range();
        let gap = self.immovable.gaps(&area).map(Run::from).find(|gap| gap.blocks >= blocks);
        gap.map(|gap| Run::new(gap.start, blocks))
    }

    /// Lends `run`, which is from [`Budget::place_for_metadata`], to the tree.
    pub fn add_metadata_extent(&mut self, editor: &mut Editor, run: Run) -> Result<()> {
        tracing::debug!(%run, "metadata grows into the data area");
        let extent = MetadataExtent { run, is_appended: self.shape.is_appended() };
        self.area.lend(run)?;
        self.metadata_extents.insert(extent);
        self.mark_immovable(run);
        editor.add_extent(extent)
    }

    /// Frees the last metadata extent that holds no node and has at most `max_slots` slots. Returns
    /// whether there was one.
    pub fn remove_metadata_extent(&mut self, editor: &mut Editor, max_slots: u64) -> Result<bool> {
        let mut newest_first = self.metadata_extents.iter().rev().copied();
        let Some(extent) = newest_first.find(|&extent| editor.can_spare(extent, max_slots)) else {
            return Ok(false);
        };
        tracing::debug!(run = %extent.run, "metadata gives an extent back");
        self.metadata_extents.remove(&extent);
        self.free(extent.run)?;
        editor.remove_extent(extent).map(|()| true)
    }
}
