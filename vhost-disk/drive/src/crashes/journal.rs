//! What commands did to the drives while they were watched, and when each change became durable.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use serde::{Deserialize, Serialize};
use smrlab_units::{Bytes, Extent, Sectors, Time};

use crate::Drive;
use crate::cache::DirtyQueue;
use crate::drive::DriveSnapshot;
use crate::state::{Defect, Edit};
use crate::store::{BlockStore, CheckedWrite, Effect, WriteFlags};

#[derive(Debug)]
pub(super) enum Change {
    /// `data` is an offset in the journal's file, or `None` for zeroes.
    Write {
        write: CheckedWrite,
        data: Option<Bytes>,
        is_composite: bool,
    },
    Discard(Extent),
    Persist(Vec<Edit>),
}

#[derive(Debug)]
pub(super) struct Entry {
    pub at: Time,
    pub drive: usize,
    /// `None` for a mark or a flush.
    pub change: Option<Change>,
    /// Changes whose footprints overlap reach the medium in the order of their arrival.
    pub footprint: Extent,
    /// The entry that made the change durable: itself, a later one, or [`NEVER`].
    pub durable_at: usize,
}

const NEVER: usize = usize::MAX;

/// One outcome of a power cut: the entries before `cut`, but for those `lost`.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Choice {
    pub cut: usize,
    /// In ascending order.
    pub lost: Vec<usize>,
    /// A lost write, or the one at the cut, of which this many sectors arrived all the same.
    pub torn: Option<(usize, Sectors)>,
}

impl Choice {
    pub fn whole(journal: &Journal) -> Self {
        Self { cut: journal.entries.len(), lost: Vec::new(), torn: None }
    }
}

/// A drive at the start of the watch, and its changes that are not yet durable.
struct Watched {
    start: DriveSnapshot,
    dirty: DirtyQueue<usize>,
}

pub(crate) struct Journal {
    drives: Vec<Watched>,
    pub(super) entries: Vec<Entry>,
    earlier_marks: Vec<String>,
    /// The marks made during the watch, each with the index of its entry.
    pub(super) marks: Vec<(usize, String)>,
    data: File,
    data_length: Bytes,
    pub(super) ended: Option<Time>,
}

impl Journal {
    pub fn begin<'a>(
        drives: impl Iterator<Item = &'a mut Drive>,
        earlier_marks: Vec<String>,
    ) -> io::Result<Self> {
        let watch = |drive: &mut Drive| {
            drive.store_mut().start_watch()?;
            Ok(Watched { start: drive.snapshot(), dirty: DirtyQueue::default() })
        };
        Ok(Self {
            drives: drives.map(watch).collect::<io::Result<_>>()?,
            entries: Vec::new(),
            earlier_marks,
            marks: Vec::new(),
            data: tempfile::tempfile()?,
            data_length: Bytes(0),
            ended: None,
        })
    }

    /// Nothing is added afterwards. A power cut ends the journal too.
    pub fn end(&mut self, now: Time) {
        self.ended.get_or_insert(now);
    }

    pub fn add_mark(&mut self, at: Time, name: &str) {
        if self.ended.is_none() {
            self.marks.push((self.entries.len(), name.to_owned()));
            self.push(at, 0, None, Extent::default());
        }
    }

    pub fn collect(&mut self, at: Time, index: usize, drive: &mut Drive) -> io::Result<()> {
        let effects = drive.store_mut().take_effects();
        if self.ended.is_some() {
            return Ok(());
        }
        effects.into_iter().try_for_each(|effect| self.add(at, index, effect))
    }

    fn add(&mut self, at: Time, drive: usize, effect: Effect) -> io::Result<()> {
        let index = self.entries.len();
        let destaged = match effect {
            Effect::Write { write, footprint, data, durable, is_composite } => {
                let data = data.map(|data| self.save_data(&data)).transpose()?;
                self.push(at, drive, Some(Change::Write { write, data, is_composite }), footprint);
                self.cache_entry(index, write.size, durable)
            }
            Effect::Discard { extent, durable } => {
                self.push(at, drive, Some(Change::Discard(extent)), extent);
                self.cache_entry(index, Bytes(0), durable)
            }
            Effect::Flush if self.drives[drive].dirty.is_empty() => Vec::new(),
            Effect::Flush => {
                self.push(at, drive, None, Extent::default());
                self.drives[drive].dirty.take_all()
            }
            Effect::FlushExtent(extent) => {
                self.push(at, drive, None, Extent::default());
                self.drives[drive].dirty.take_overlapping(&[extent])
            }
            Effect::Persist { edits, footprints } => {
                self.push(at, drive, Some(Change::Persist(edits)), Extent::default());
                self.drives[drive].dirty.take_overlapping(&footprints)
            }
        };
        destaged.into_iter().for_each(|earlier| self.entries[earlier].durable_at = index);
        Ok(())
    }

    /// Returns the offset of `data` in the journal's file.
    fn save_data(&mut self, data: &[u8]) -> io::Result<Bytes> {
        let offset = self.data_length;
        self.data.write_all_at(data, offset.0)?;
        self.data_length += Bytes::of(data);
        Ok(offset)
    }

    fn push(&mut self, at: Time, drive: usize, change: Option<Change>, footprint: Extent) {
        self.entries.push(Entry { at, drive, change, footprint, durable_at: self.entries.len() });
    }

    /// Puts an entry through its drive's cache, and returns the entries that this destages.
    ///
    /// A full cache destages as little as it can here, while the drive's own destages half. So the
    /// search also covers a drive that keeps data dirty for as long as `cache_size` allows.
    fn cache_entry(&mut self, index: usize, size: Bytes, durable: bool) -> Vec<usize> {
        let entry = &mut self.entries[index];
        let Watched { start, dirty } = &mut self.drives[entry.drive];
        if durable {
            return dirty.take_overlapping(&[entry.footprint]);
        }
        entry.durable_at = NEVER;
        dirty.push(index, entry.footprint, size);
        dirty.take_oldest(start.config().cache_size)
    }

    pub fn marks_before(&self, choice: &Choice) -> Vec<String> {
        let made = self.marks.iter().take_while(|(index, _)| *index < choice.cut);
        self.earlier_marks.iter().chain(made.map(|(_, name)| name)).cloned().collect()
    }

    pub(super) fn has_battery(&self, drive: usize) -> bool {
        self.drives[drive].start.config().battery
    }

    /// New drives, as the power cut of `choice` leaves them. They share the old data.
    pub fn drives_after(&self, choice: &Choice) -> io::Result<Vec<Drive>> {
        let restored = self.drives.iter().map(|watched| watched.start.restore());
        let mut drives = restored.collect::<io::Result<Vec<_>>>()?;
        for (index, entry) in self.entries.iter().enumerate().take(choice.cut.saturating_add(1)) {
            let kept = choice.torn.filter(|&(torn, _)| torn == index).map(|(_, kept)| kept);
            let arrived = index < choice.cut && choice.lost.binary_search(&index).is_err();
            if let Some(change) = entry.change.as_ref().filter(|_| arrived || kept.is_some()) {
                self.redo(drives[entry.drive].store_mut(), change, kept)?;
            }
        }
        for drive in &mut drives {
            drive.store_mut().flush()?;
            drive.power_cut(None, false);
        }
        Ok(drives)
    }

    /// With `kept`, only so many sectors of a write arrive.
    fn redo(
        &self,
        store: &mut BlockStore,
        change: &Change,
        kept: Option<Sectors>,
    ) -> io::Result<()> {
        match *change {
            Change::Write { write, is_composite: true, .. } if kept.is_some() => {
                store.persist(vec![Edit::Defect(write.extent, Some(Defect::Unreadable))], &[])
            }
            Change::Write { write, data, .. } => {
                let size = store.config().sector_size;
                let write = kept.map_or(write, |kept| write.truncated_to(kept, size));
                if write.extent.is_empty() {
                    return Ok(());
                }
                let read = |offset: Bytes| {
                    let mut buffer = vec![0; write.size.as_usize()];
                    self.data.read_exact_at(&mut buffer, offset.0).map(|()| buffer)
                };
                store.write(write, data.map(read).transpose()?.as_deref(), WriteFlags::default())
            }
            Change::Discard(extent) => store.discard(extent),
            Change::Persist(ref edits) => {
                // The cached writes that these edits overlap had reached the medium before them.
                store.flush()?;
                store.persist(edits.clone(), &[])
            }
        }
    }
}
