//! The volatile write cache, in front of the image.
//!
//! The cache is an undo log. The image never overwrites data, so a cached write is applied to the
//! map of sectors at once, and a power cut restores the old mappings.

mod dirty_queue;
mod healing;
mod snapshot;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io;

use smallvec::SmallVec;
use smrlab_units::{Bytes, Extent, Lba, SectorSize, Seed};

pub(crate) use dirty_queue::{DirtyQueue, OrderingClosure};
pub(crate) use snapshot::MediumSnapshot;

use crate::DriveConfig;
use crate::image::{Durability, Image, ReadSource, Reader};
use crate::state::{Content, Edit, MediumState, Placement, Wear};

/// One command's edits, which reach the medium together or not at all.
#[derive(Debug)]
struct Change {
    /// Most changes have one edit, or two in a zone, and thousands of small allocations that live long are slow.
    edits: SmallVec<[Edit; 2]>,
    undo: SmallVec<[Edit; 2]>,
    /// Wear has no place in `edits`, since reads change it too.
    old_wear: Box<[Edit]>,
}

impl Change {
    fn apply(state: &mut MediumState, edits: Vec<Edit>) -> Self {
        let mut undo = SmallVec::with_capacity(edits.len());
        for &edit in &edits {
            state.record_undo(edit, &mut undo);
            state.apply(edit);
        }
        Self { edits: edits.into(), undo, old_wear: Box::default() }
    }

    fn undo(&self, state: &mut MediumState) {
        self.undo.iter().rev().for_each(|&edit| state.apply(edit));
    }

    fn redo(&self, state: &mut MediumState) {
        self.edits.iter().for_each(|&edit| state.apply(edit));
    }
}

pub(crate) struct Cache {
    /// The medium as a read sees it, with the dirty changes applied.
    state: MediumState,
    dirty: DirtyQueue<Change>,
    capacity: Bytes,
    sector_size: SectorSize,
    image: Image,
    /// The read-only files that [`Content::Inherited`] refers to.
    backing_files: Vec<Reader>,
}

impl Cache {
    pub fn new(image: Image, state: MediumState, config: &DriveConfig) -> Self {
        Self {
            state,
            dirty: DirtyQueue::default(),
            capacity: config.cache_size,
            sector_size: config.sector_size,
            image,
            backing_files: Vec::new(),
        }
    }

    pub fn state(&self) -> &MediumState {
        &self.state
    }

    /// Sectors without data read as zeroes. The media layer decides whether that is an error.
    pub fn read(&self, extent: Extent, mut buffer: &mut [u8]) -> io::Result<()> {
        self.for_each_source(extent, |source, length| {
            let part = buffer.split_off_mut(..length.as_usize());
            source.copy_to(part.ok_or(io::ErrorKind::InvalidInput)?)
        })
    }

    /// Tells `visit` where each part of the data of `extent` lies, in order, and how long it is.
    pub fn for_each_source(
        &self,
        extent: Extent,
        mut visit: impl FnMut(ReadSource<'_>, Bytes) -> io::Result<()>,
    ) -> io::Result<()> {
        self.image.check_running()?;
        self.state.contents(extent).try_for_each(|(run, content)| {
            let length = self.sector_size.bytes_in(run.length);
            let (file, placement) = match content {
                Content::Stored(placement) => (self.image.data(), placement),
                Content::Inherited(file, placement) => {
                    (&*self.backing_files[usize::from(file.0)], placement)
                }
                _ => return visit(ReadSource::Zeroes, length),
            };
            let slot = placement.slot(run.start);
            if slot.is_short() {
                return file
                    .short_sources(slot, run.length)
                    .try_for_each(|(it, length)| visit(it, length));
            }
            let mut sources = file.sources(slot, length);
            sources.try_for_each(|(source, length)| visit(source, length))
        })
    }

    /// A panic may have left the map of sectors half changed, so it must never be committed.
    pub fn halt_after_panic(&mut self) {
        self.image.halt(io::ErrorKind::Other, "smrlab panicked while it used the drive");
    }

    /// From now on, sectors that end in many zeroes are kept without them.
    pub fn keep_sectors_short(&mut self) {
        self.image.keep_sectors_short();
    }

    /// Copies `data` into free space in the image. No sector holds it until an edit says so.
    pub fn stage(&mut self, start: Lba, data: &[u8]) -> io::Result<Content> {
        if data.chunks(64).all(|chunk| chunk.iter().fold(0, |bits, byte| bits | byte) == 0) {
            return Ok(Content::Zeroes);
        }
        Ok(Content::Stored(Placement::of(start, self.image.store(data)?)))
    }

    /// Like [`Cache::stage`], but `write` puts the data of `extent` at an offset of the image's file.
    /// If the host's disk is full, `write` may be called again with another offset.
    ///
    /// It does not see the data, so it never returns [`Content::Zeroes`] for any. That matters to
    /// [`Cache::checksum`], which tells stored zeroes from those.
    pub fn stage_with(
        &mut self,
        extent: Extent,
        write: &mut dyn FnMut(&File, Bytes) -> io::Result<()>,
    ) -> io::Result<Content> {
        if extent.is_empty() {
            return Ok(Content::Zeroes);
        }
        let slot = self.image.store_with(extent.length, write)?;
        Ok(Content::Stored(Placement::of(extent.start, slot)))
    }

    /// Applies `edits` as a dirty change of `size`. A full cache destages its older half,
    /// which nobody has asked to be durable, so the host need not sync it.
    pub fn write_back(
        &mut self,
        edits: Vec<Edit>,
        footprint: Extent,
        size: Bytes,
    ) -> io::Result<()> {
        self.image.check_running()?;
        self.dirty.push(Change::apply(&mut self.state, edits), footprint, size);
        if self.dirty.size() <= self.capacity {
            return Ok(());
        }
        let oldest = self.dirty.take_oldest(Bytes(self.capacity.0 / 2));
        self.destage(oldest, Durability::Unsynced)
    }

    /// Applies `edits` durably, after the dirty changes that overlap `footprints`.
    pub fn write_through(&mut self, edits: Vec<Edit>, footprints: &[Extent]) -> io::Result<()> {
        let mut changes = self.dirty.take_overlapping(footprints);
        changes.push(Change::apply(&mut self.state, edits));
        self.destage(changes, Durability::Synced)
    }

    /// Wear is saved only at a checkpoint, since losing it merely repeats some random draws.
    pub fn update_wear(&mut self, extent: Extent, update: impl Fn(Wear) -> Wear) {
        let runs: Vec<_> = self.state.wear(extent).collect();
        for (run, wear) in runs {
            self.state.apply(Edit::Wear(run, update(wear)));
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        let all = self.dirty.take_all();
        self.destage(all, Durability::Synced)
    }

    pub fn flush_extent(&mut self, extent: Extent) -> io::Result<()> {
        let changes = self.dirty.take_overlapping(&[extent]);
        self.destage(changes, Durability::Synced)
    }

    /// Loses the dirty changes. With a seed, a random subset of them survives.
    pub fn power_cut(&mut self, survivors: Option<Seed>) -> io::Result<()> {
        let kept = survivors.map(|seed| self.dirty.take_survivors(seed)).unwrap_or_default();
        for change in self.dirty.take_all().iter().rev() {
            change.undo(&mut self.state);
            change.undo_wear(&mut self.state);
            self.image.release(&change.edits, false);
        }
        self.destage(kept, Durability::Synced)
    }

    /// Saves the whole state in a new log, without the dirty changes.
    pub fn checkpoint(&mut self) -> io::Result<()> {
        self.rewrite_log(Durability::Synced)
    }

    fn rewrite_log(&mut self, durability: Durability) -> io::Result<()> {
        self.dirty.iter().rev().for_each(|change| change.undo(&mut self.state));
        let newest_first = self.dirty.iter().rev();
        let wear: Vec<_> = newest_first.flat_map(|it| it.undo_wear(&mut self.state)).collect();
        let saved = self.image.rewrite_log(&self.state, durability);
        wear.into_iter().rev().for_each(|edit| self.state.apply(edit));
        self.dirty.iter().for_each(|change| change.redo(&mut self.state));
        saved
    }

    fn destage(&mut self, changes: Vec<Change>, durability: Durability) -> io::Result<()> {
        for change in changes {
            self.image.log(&change.edits);
            let overwrites =
                change.edits.iter().any(|edit| matches!(edit, Edit::Fill(_, Content::Stored(_))));
            self.image.release(&change.undo, !overwrites);
        }
        if self.image.log_is_full() {
            self.rewrite_log(durability)
        } else {
            self.image.commit(durability)
        }
    }
}
