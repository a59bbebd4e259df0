//! Grants reservations for changes that take space, and makes that space first if it must.

use smrlab_units::{Seed, Time};

use super::cleaning::Reclaimer;
use super::encoder;
use crate::data::{DataReader, extents};
use crate::error::{Error, Result};
use crate::options::{Cleaning, MkfsOptions};
use crate::protection::Effort;
use crate::protection::stripes::StagedWrite;
use crate::space::MAX_CHANGE;
use crate::volume::{Reservation, Volume};

pub struct Admission {
    reclaimer: Reclaimer,
}

impl Admission {
    pub fn new(options: &MkfsOptions, seed: Seed) -> Self {
        let mut cleaner = options.cleaner.make();
        cleaner.seed(seed);
        Self { reclaimer: Reclaimer::new(cleaner) }
    }

    /// Reserves for a change that grows the tree, but takes no data blocks.
    pub fn reserve_metadata<'v>(&mut self, volume: &'v mut Volume) -> Result<Reservation<'v>> {
        volume.check_writable()?;
        volume.budget().check_tree_growth(0)?;
        self.reserve_split(volume)
    }

    /// Reserves for a change that grows the tree only by splitting extents. It may use the room
    /// that is withheld for that, so it works on a full filesystem.
    pub fn reserve_split<'v>(&mut self, volume: &'v mut Volume) -> Result<Reservation<'v>> {
        volume.enforce_dirty_limits()?;
        self.make_slots(volume, 0)?;
        volume.reserve_commit_slots()
    }

    /// Reserves for a change that adds `items` tree items of the maximum size. Only two of those
    /// fit a node, which is far more growth than an ordinary reservation allows for. Each counts as
    /// one slot, because a new node also needs a slot for its next copy.
    pub fn reserve_large_items<'v>(
        &mut self,
        volume: &'v mut Volume,
        items: u64,
    ) -> Result<Reservation<'v>> {
        volume.check_writable()?;
        volume.budget().check_tree_growth(items / 2)?;
        self.make_slots(volume, items)?;
        if !volume.budget().next_commit_fits(items) {
            volume.commit()?;
        }
        self.reserve_metadata(volume)
    }

    /// Extends `reservation` to cover `blocks` new data blocks.
    pub fn add_blocks<'v>(
        &mut self,
        reservation: Reservation<'v>,
        blocks: u64,
    ) -> Result<Reservation<'v>> {
        if reservation.budget().can_promise(blocks) {
            Ok(reservation)
        } else {
            self.make_space(reservation.cancel(), blocks)
        }
    }

    /// How many of `wanted` unprotected blocks one change may write. It is more than [`MAX_CHANGE`]
    /// only if none of them would have to wait for cleaning.
    pub fn max_write(volume: &Volume, wanted: u64) -> u64 {
        let budget = volume.budget();
        // Partial cleaning starts a whole reserve earlier, and paces itself by small changes.
        let is_paced = volume.superblock().options.cleaning == Cleaning::Partial;
        let margin = if is_paced { 2 * budget.cleaner_reserve() } else { 0 };
        let free = budget.usable().saturating_sub(budget.promised() + margin);
        volume.max_change(wanted.min(free.min(budget.available()) / MAX_CHANGE * MAX_CHANGE))
    }

    /// Reserves for the sectors of `write`, and for the parity that they will need.
    pub fn reserve_write<'v>(
        &mut self,
        volume: &'v mut Volume,
        write: &StagedWrite,
    ) -> Result<Reservation<'v>> {
        let sectors = write.sector_count();
        let codes = &volume.superblock().codes;
        let mut groups: Vec<_> =
            write.spans.iter().filter_map(|it| codes.group(it.start)).collect();
        groups.dedup();
        let parities: u64 = groups.iter().map(|group| group.code.parities()).sum();

        self.reclaimer.clean_share(volume, sectors)?;
        let mut reservation = self.reserve_split(volume)?;
        if reservation.budget().available() < sectors + parities {
            // Encoding frees shadows, and the parity that short groups are owed but do not need.
            let volume = reservation.cancel();
            encoder::encode(volume, .., Effort::Read)?;
            reservation = self.reserve_split(volume)?;
        }
        let replaced = Replaced::by(write, &mut reservation.reader()?)?;
        let growth = sectors.saturating_sub(replaced.dirty + replaced.mapped);
        reservation.budget().check_growth(if growth > 0 { growth + parities } else { 0 })?;
        let needed = sectors.saturating_sub(replaced.preallocated) + parities;
        // A dirty page is replaced at no cost, unless parity covers it and it stays as a shadow.
        let net = if groups.is_empty() { needed.saturating_sub(replaced.dirty) } else { needed };
        if reservation.budget().can_promise(net) {
            Ok(reservation)
        } else {
            // Making space writes the dirty pages back, so replacing them is then no longer free.
            self.make_space(reservation.cancel(), needed)
        }
    }

    /// Cleans ahead of need until the drive's clock reaches `deadline`. Call it just after a
    /// commit.
    pub fn clean_while_idle(&mut self, volume: &mut Volume, deadline: Time) -> Result<()> {
        self.reclaimer.clean_while_idle(volume, deadline)
    }

    /// Encodes, commits and cleans until `blocks` more can be promised a place.
    fn make_space<'v>(&mut self, volume: &'v mut Volume, blocks: u64) -> Result<Reservation<'v>> {
        tracing::debug!(blocks, usable = volume.budget().usable(), "a change waits for space");
        encoder::encode(volume, .., Effort::Read)?;
        volume.commit()?;
        // With nothing to commit, the holes of an unfinished plan would stay fenced.
        volume.commit_and_unfence()?;
        self.reclaimer.clean_for(volume, blocks)?;
        let reservation = volume.reserve()?;
        if reservation.budget().can_promise(blocks) { Ok(reservation) } else { Err(Error::NoSpace) }
    }

    /// Grows the metadata into the data area, if the tree is short of slots with `extra` more
    /// nodes.
    fn make_slots(&mut self, volume: &mut Volume, extra: u64) -> Result<()> {
        let is_below_target =
            |it: &Volume| it.budget().spare_slots() < it.budget().target_slots() + extra;
        let is_short = |it: &Volume| it.budget().spare_slots() < it.budget().min_slots() + extra;
        if !is_below_target(volume) {
            return Ok(());
        }
        // Dirty pages count at their worst case, so writing them back may be enough.
        if is_short(volume) || volume.budget().place_for_metadata().is_some() {
            volume.write_back_all()?;
        }
        while is_below_target(volume) && volume.grow_metadata()? {}
        while is_short(volume) {
            let blocks = volume.budget().next_metadata_extent().ok_or(Error::NoSpace)?;
            let needed = volume.budget().needed_to_clear(blocks);
            if self.make_space(volume, needed)?.cancel().grow_metadata()? {
                continue;
            }
            // Enough is usable now, but in holes that are too short.
            self.reclaimer.clear(volume, blocks)?;
            if !volume.grow_metadata()? {
                return Err(Error::NoSpace);
            }
        }
        Ok(())
    }
}

/// Counts the sectors that a write replaces.
#[derive(Default)]
struct Replaced {
    dirty: u64,
    /// Those that an extent covers, whether stored or preallocated.
    mapped: u64,
    preallocated: u64,
}

impl Replaced {
    fn by(write: &StagedWrite, data: &mut DataReader<'_>) -> Result<Self> {
        let mut replaced = Self::default();
        for span in write.spans.iter() {
            let dirty = data.dirty_spans(write.ino, span.clone());
            replaced.dirty += dirty.map(|run| run.end - run.start).sum::<u64>();
            for part in extents::within(data.tree(), write.ino, span.clone())? {
                replaced.mapped += part.blocks();
                replaced.preallocated += if part.data.is_none() { part.blocks() } else { 0 };
            }
        }
        Ok(replaced)
    }
}
