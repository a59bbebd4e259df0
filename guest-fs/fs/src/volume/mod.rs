//! Owns the parts that hold file state, and commits them together.
//!
//! The only way to change a file is to get a [`Reservation`] and spend it on one small change.
//! Writeback and commits happen while the reservation is being made, so a commit never sees half of
//! a change. Work of unbounded size is a series of changes, each of which leaves a consistent
//! filesystem.

mod dataless;
mod metadata;
mod reservation;
mod transaction;

use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::time::{SystemTime, UNIX_EPOCH};

use smrlab_codes::{Class, SectorLayout};
use smrlab_units::{Bytes, Time};

pub use self::reservation::{Reservation, punch};
pub use self::transaction::{Transaction, WriteSource};
use crate::block::{BLOCK, Run};
use crate::data::{DataPath, DataReader, extents};
use crate::disk::Disk;
use crate::error::{Error, Result, damaged};
use crate::format::inode::Ino;
use crate::format::protection::Deferred;
use crate::format::superblock::Superblock;
use crate::options::MountOptions;
use crate::protection::{Decoder, DeferredGroups, Effort, Protection};
use crate::space::{Budget, MAX_CHANGE, Pending, Space, Victim};
use crate::statistics::Statistics;
use crate::store::{Slots, Store, Tree};
use crate::strategy::stored;

/// The memory that a tree node takes, with its index.
const NODE_MEMORY: usize = 2 * BLOCK;
/// This bounds the buffers of one change, and the length of the cleaner's reads, to 4 MiB.
const MAX_LARGE_CHANGE: u64 = 1024;
/// A commit follows this much data (256 MiB), which bounds what a power cut loses.
const MAX_UNCOMMITTED_BLOCKS: u64 = 65_536;

pub struct Volume {
    store: Store,
    space: Space,
    data: DataPath,
    protection: Protection,
    /// How many blocks the data path had written at the last commit.
    written_at_commit: u64,
    epoch: u64,
    clock: fn() -> SystemTime,
    read_only: bool,
    /// Set once an error has left the state in memory inconsistent. It holds that error's message.
    stopped: Option<String>,
    /// What the mount found that the user has to know.
    warnings: Vec<String>,
}

impl Volume {
    /// Opens the filesystem at its last commit.
    pub fn open(disk: Disk, options: &MountOptions) -> Result<Self> {
        // Of each 8 parts of the cache, 4 go to clean nodes, 1 to dirty nodes and 3 to pages. At
        // most 2 of those 3 are dirty.
        let quarter = options.cache.max(Bytes::mib(1)).as_usize() / 4;
        let at_least_one = |count| NonZeroUsize::new(count).unwrap_or(NonZeroUsize::MIN);
        let cached_pages = at_least_one((quarter + quarter / 2) / BLOCK);
        let (mut store, survey) = Store::open(disk, at_least_one(2 * quarter / NODE_MEMORY))?;
        if let Some(doubt) = survey.doubt().filter(|_| !options.read_only && !options.roll_back) {
            return Err(damaged(format!(
                "{doubt}. Mount it read-only to look, or go on from that commit with \
                 `--roll-back` (in a scenario, `mount: {{roll_back: true}}`)"
            )));
        }
        let warnings = Vec::from_iter(survey.warning());
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        let has_new_strategies = stored::replace(store.superblock_mut(), options)?;
        let metadata_extents = store.load_slots()?;
        dataless::match_mount(&mut store, options.dataless)?;
        extents::count_if_unknown(&mut store)?;
        let mut volume = Self {
            space: Space::load(&mut store, metadata_extents, (quarter / 2 / NODE_MEMORY) as u64)?,
            protection: Protection::load(&mut store)?,
            data: DataPath::new(
                store.superblock().options.logs.make(),
                cached_pages,
                quarter / BLOCK,
            ),
            store,
            written_at_commit: 0,
            epoch: 0,
            clock: || UNIX_EPOCH,
            read_only: options.read_only,
            stopped: None,
            warnings,
        };
        // A filesystem that was filled under other strategies may lack the reserve for every log.
        while volume.budget().lacks_reserve() && volume.space.drop_log() {}
        volume.data.start_logs(&volume.space);
        if !options.read_only {
            volume.store.start_writing(&survey)?;
            volume.space.committed(volume.store.disk())?;
            if has_new_strategies || survey.may_be_older {
                volume.store.commit()?;
            }
            volume.store.start_alternating()?;
        }
        Ok(volume)
    }

    pub fn set_clock(&mut self, clock: fn() -> SystemTime) {
        self.clock = clock;
    }

    /// The time for time stamps.
    pub fn now(&self) -> SystemTime {
        (self.clock)()
    }

    /// The drive's model time.
    pub fn drive_time(&mut self) -> Result<Time> {
        self.store.disk().now()
    }

    pub fn is_read_only(&self) -> bool {
        self.read_only
    }

    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub fn is_stopped(&self) -> bool {
        self.stopped.is_some()
    }

    pub fn check_running(&self) -> Result<()> {
        self.stopped.as_ref().map_or(Ok(()), |why| Err(Error::Stopped(why.clone())))
    }

    pub fn check_writable(&self) -> Result<()> {
        self.check_running()?;
        if self.read_only { Err(Error::ReadOnly) } else { Ok(()) }
    }

    /// Refuses whatever needs the contents of files, if there are none.
    pub fn check_has_data(&self) -> Result<()> {
        if self.superblock().is_dataless { Err(Error::Dataless) } else { Ok(()) }
    }

    pub fn check_is_dataless(&self) -> Result<()> {
        let refusal = Error::Invalid("the filesystem is not mounted as dataless");
        if self.superblock().is_dataless { Ok(()) } else { Err(refusal) }
    }

    pub fn check_class(&self, class: Class) -> Result<()> {
        dataless::check_class(self.superblock().is_dataless, class)
    }

    /// Runs work that leaves the state in memory inconsistent if it fails.
    pub fn stop_on_error<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        work(self).inspect_err(|error| {
            if self.stopped.is_none() {
                tracing::warn!(%error, "the filesystem stops at its last commit");
                self.stopped = Some(error.to_string());
            }
        })
    }
}

/// Reading. Whatever can reach the tree or file data fails once the volume has stopped.
impl Volume {
    pub fn tree(&mut self) -> Result<&mut Tree> {
        self.check_running()?;
        Ok(&mut self.store)
    }

    pub fn reader(&mut self) -> Result<DataReader<'_>> {
        self.check_running()?;
        Ok(self.data.reader(&mut self.store))
    }

    pub fn decoder(&mut self) -> Result<Decoder<'_>> {
        self.check_running()?;
        Ok(self.protection.decoder(self.data.reader(&mut self.store)))
    }

    pub fn superblock(&self) -> &Superblock {
        self.store.superblock()
    }

    pub fn sector_layout(&self, class: Class) -> SectorLayout {
        self.superblock().codes.layout(class)
    }

    pub fn slots(&self) -> &Slots {
        self.store.slots()
    }

    pub fn space(&self) -> &Space {
        &self.space
    }

    pub fn deferred(&self) -> &DeferredGroups {
        self.protection.deferred()
    }

    pub fn budget(&self) -> Budget<'_> {
        let parity_blocks = self.deferred().parity_blocks();
        let pending = Pending { dirty_pages: self.data.dirty_pages(), parity_blocks };
        self.space.budget(&self.store, pending)
    }

    /// How many blocks the next change may make dirty, if `wanted` are waiting and have a place.
    /// It is at least [`MAX_CHANGE`], and more only as far as that many small changes in a row
    /// would need neither writeback nor a commit between them.
    pub fn max_change(&self, wanted: u64) -> u64 {
        let mut blocks = wanted.min(self.data.dirty_room()).min(MAX_LARGE_CHANGE);
        blocks = blocks.next_multiple_of(MAX_CHANGE);
        while blocks > MAX_CHANGE && !self.budget().has_slots_for(blocks) {
            blocks = (blocks / 2).next_multiple_of(MAX_CHANGE);
        }
        blocks.max(MAX_CHANGE)
    }

    /// Whether a power cut would lose anything.
    pub fn has_changes(&self) -> bool {
        self.store.dirty_nodes() > 0 || self.data.dirty_pages() > 0
    }

    pub fn commits(&self) -> u64 {
        self.store.commits()
    }

    /// Counts the calls of [`Self::commit`], even those that found nothing to write. A fence
    /// cannot be relied on once this has changed.
    pub fn epoch(&self) -> u64 {
        self.epoch
    }

    pub fn statistics(&self) -> Statistics {
        let percent = |part: u64, whole: u64| 100.0 * (part as f64 / whole.max(1) as f64);
        let (area, superblock) = (self.space.area(), self.superblock());
        Statistics {
            user_blocks: self.data.user_blocks(),
            data_blocks: self.data.written().data_blocks,
            total_blocks: self.data.written().all_blocks + self.store.blocks_written(),
            cleaned_blocks: self.data.written().cleaned_blocks,
            metadata_blocks: self.store.blocks_written(),
            commits: self.commits(),
            decoded_sectors: self.protection.decoded_sectors(),
            redundancy_percent: percent(superblock.redundant_blocks, superblock.stored_blocks),
            unusable_percent: percent(area.unusable(), area.capacity()),
            dataless: superblock.is_dataless,
        }
    }

    /// The drive, for reports about it. These work even when the volume has stopped.
    pub fn disk(&mut self) -> &mut Disk {
        self.store.disk()
    }
}

/// Reservations, writeback and commits.
impl Volume {
    /// Reserves for a change that takes no new data blocks and does not grow the tree. It works on
    /// a full filesystem, and never cleans or encodes. For other changes, see `upkeep::Admission`.
    pub fn reserve(&mut self) -> Result<Reservation<'_>> {
        self.enforce_dirty_limits()?;
        self.reserve_commit_slots()
    }

    /// The first half of [`Self::reserve`]: writes back and commits if too much is dirty.
    pub fn enforce_dirty_limits(&mut self) -> Result<()> {
        self.check_writable()?;
        if self.data.dirty_room() == 0 {
            self.write_back_all()?;
        }
        let uncommitted = self.data.written().all_blocks - self.written_at_commit;
        if self.budget().has_too_many_dirty_nodes() || uncommitted >= MAX_UNCOMMITTED_BLOCKS {
            self.commit()?;
        }
        Ok(())
    }

    /// The second half of [`Self::reserve`]: makes sure that the next commit will have enough slots
    /// after one more change.
    pub fn reserve_commit_slots(&mut self) -> Result<Reservation<'_>> {
        self.check_writable()?;
        if !self.budget().next_commit_fits(0) {
            self.write_back_all()?;
        }
        if !self.budget().next_commit_fits(0) {
            self.commit()?;
        }
        if self.budget().next_commit_fits(0) {
            Ok(Reservation::new(self))
        } else {
            Err(Error::NoSpace)
        }
    }

    pub fn write_back(&mut self, ino: Ino) -> Result<()> {
        self.write_back_range(ino..=ino)
    }

    pub fn write_back_all(&mut self) -> Result<()> {
        self.write_back_range(Ino(0)..=Ino(u64::MAX))
    }

    fn write_back_range(&mut self, files: RangeInclusive<Ino>) -> Result<()> {
        self.check_running()?;
        let parity_blocks = self.deferred().parity_blocks();
        self.stop_on_error(|Self { data, store, space, .. }| {
            data.write_back(store, space, files, parity_blocks)
        })
    }

    /// Makes every change so far durable.
    pub fn commit(&mut self) -> Result<()> {
        self.epoch += 1;
        self.write_back_all()?;
        if !self.read_only && self.store.dirty_nodes() == 0 {
            // A power cut may have left dead nodes where the free slots were.
            self.stop_on_error(Self::compact_metadata)?;
        }
        // Giving metadata extents back changes the tree again, which takes another commit.
        while self.store.dirty_nodes() > 0 {
            self.stop_on_error(|volume| {
                volume.store.commit()?;
                volume.space.committed(volume.store.disk())?;
                volume.compact_metadata()?;
                volume.shrink_metadata()
            })?;
            self.written_at_commit = self.data.written().all_blocks;
        }
        Ok(())
    }

    /// Makes the last commit of a mount.
    pub fn close(&mut self) -> Result<()> {
        self.store.stop_alternating();
        self.commit()?;
        self.store.close()
    }

    /// Forgets the cached file data that is also on the drive.
    pub fn drop_clean_pages(&mut self) {
        self.data.drop_clean_pages();
    }
}

/// What the cleaner and the encoder need. None of it changes a file.
impl Volume {
    /// The victims that can be cleaned with `budget` usable blocks.
    pub fn victims(&mut self, budget: u64) -> Vec<Victim> {
        self.space.victims(budget)
    }

    pub fn compaction_victim(&mut self) -> Option<Victim> {
        self.space.compaction_victim()
    }

    /// See [`Space::first_movable`].
    pub fn first_movable(&self, blocks: u64) -> Option<Run> {
        self.space.first_movable(&self.store, blocks)
    }

    /// Keeps writes out of `victims` until the next commit.
    pub fn fence<'a>(&mut self, victims: impl IntoIterator<Item = &'a Victim>) -> Result<()> {
        self.stop_on_error(|Self { space, store, .. }| {
            victims.into_iter().try_for_each(|victim| space.fence(store.disk(), victim.run))
        })
    }

    /// Commits, and lifts all fences even if there is nothing to commit.
    pub fn commit_and_unfence(&mut self) -> Result<()> {
        self.check_running()?;
        if self.has_changes() {
            return self.commit();
        }
        self.stop_on_error(|Self { space, store, .. }| space.committed(store.disk()))
    }

    pub fn mark_immovable(&mut self, run: Run) {
        self.space.mark_immovable(run);
    }

    /// Records that encoding a deferred group needs at least `effort`.
    pub fn set_min_effort(&mut self, mark: &Deferred, effort: Effort) {
        self.protection.deferred_mut().set_min_effort(mark.ino, mark.group, effort);
    }
}
