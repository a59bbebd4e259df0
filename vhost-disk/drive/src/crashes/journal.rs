//! What commands did to the drives while they were watched, and when each change became safe.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use rangemap::RangeSet;
use serde::{Deserialize, Serialize};
use smrlab_units::{Bytes, Extent, Lba, Sectors, Time};

use crate::Drive;
use crate::commands::Permit;
use crate::drive::Likeness;
use crate::medium::MIN_CACHED;
use crate::medium::state::{Defect, Edit};

/// What a command did, below the faults: a flush that lies is no flush.
#[derive(Debug)]
pub(crate) enum Effect {
    Write {
        permit: Permit,
        footprint: Extent,
        data: Option<Vec<u8>>,
        forced: bool,
    },
    /// The write before it was one pass of a composite operation.
    WasComposite,
    Discard {
        extent: Extent,
        forced: bool,
    },
    Flush,
    /// Cached writes to these sectors were forced out.
    Settle(Extent),
    Lasting {
        edits: Vec<Edit>,
        footprints: Vec<Extent>,
    },
}

#[derive(Debug)]
pub(super) enum Change {
    /// `data` is its place in the journal's file.
    Write {
        permit: Permit,
        data: Option<Bytes>,
        is_composite: bool,
    },
    Discard(Extent),
    Lasting(Vec<Edit>),
}

#[derive(Debug)]
pub(super) struct Entry {
    pub at: Time,
    pub drive: usize,
    /// `None` for a mark or a flush.
    pub change: Option<Change>,
    /// Changes whose footprints meet reach the medium in the order of their arrival.
    pub footprint: Extent,
    /// The entry by which the change is on the medium: itself, a later one, or [`NEVER`].
    pub settled_by: usize,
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

/// A drive at the start of the watch, and its changes that are not yet safe.
struct Watched {
    start: Likeness,
    cached: VecDeque<(usize, Bytes)>,
    weight: Bytes,
}

pub(crate) struct Journal {
    drives: Vec<Watched>,
    pub(super) entries: Vec<Entry>,
    earlier_marks: Vec<String>,
    /// Each with its entry.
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
            drive.flush_cache()?;
            drive.medium.keep_old_data(true);
            drive.effects = Some(Vec::new());
            Ok(Watched { start: drive.likeness(), cached: VecDeque::new(), weight: Bytes(0) })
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
        let effects = drive.effects.as_mut().map(std::mem::take).filter(|_| self.ended.is_none());
        effects.into_iter().flatten().try_for_each(|effect| self.add(at, index, effect))
    }

    fn add(&mut self, at: Time, drive: usize, effect: Effect) -> io::Result<()> {
        match effect {
            Effect::Write { permit, footprint, data, forced } => {
                let data = data.map(|data| self.keep(&data)).transpose()?;
                let write = Change::Write { permit, data, is_composite: false };
                self.push(at, drive, Some(write), footprint);
                self.cache_last(drive, permit.size, forced);
            }
            Effect::WasComposite => {
                let mut changes = self.entries.iter_mut().rev().map(|entry| &mut entry.change);
                if let Some(Some(Change::Write { is_composite, .. })) = changes.next() {
                    *is_composite = true;
                }
            }
            Effect::Discard { extent, forced } => {
                self.push(at, drive, Some(Change::Discard(extent)), extent);
                self.cache_last(drive, Bytes(0), forced);
            }
            Effect::Flush if self.drives[drive].cached.is_empty() => {}
            Effect::Flush => {
                self.push(at, drive, None, Extent::default());
                self.settle_oldest(drive, Bytes(0));
            }
            Effect::Settle(extent) => {
                self.push(at, drive, None, Extent::default());
                self.settle_meeting(drive, &[extent]);
            }
            Effect::Lasting { edits, footprints } => {
                self.push(at, drive, Some(Change::Lasting(edits)), Extent::default());
                self.settle_meeting(drive, &footprints);
            }
        }
        Ok(())
    }

    fn keep(&mut self, data: &[u8]) -> io::Result<Bytes> {
        let place = self.data_length;
        self.data.write_all_at(data, place.0)?;
        self.data_length += Bytes::of(data);
        Ok(place)
    }

    fn push(&mut self, at: Time, drive: usize, change: Option<Change>, footprint: Extent) {
        self.entries.push(Entry { at, drive, change, footprint, settled_by: self.entries.len() });
    }

    fn cache_last(&mut self, drive: usize, size: Bytes, forced: bool) {
        let last = self.entries.len() - 1;
        if forced {
            return self.settle_meeting(drive, &[self.entries[last].footprint]);
        }
        self.entries[last].settled_by = NEVER;
        let (watched, weight) = (&mut self.drives[drive], size.max(MIN_CACHED));
        watched.cached.push_back((last, weight));
        watched.weight += weight;
        let room = watched.start.config.cache_size;
        self.settle_oldest(drive, room);
    }

    fn settle_oldest(&mut self, drive: usize, left: Bytes) {
        let (watched, last) = (&mut self.drives[drive], self.entries.len() - 1);
        while watched.weight > left
            && let Some((index, weight)) = watched.cached.pop_front()
        {
            watched.weight -= weight;
            self.entries[index].settled_by = last;
        }
    }

    /// Settles the changes to `extents`, and those that must precede them.
    fn settle_meeting(&mut self, drive: usize, extents: &[Extent]) {
        let (watched, last) = (&mut self.drives[drive], self.entries.len() - 1);
        let mut reached: RangeSet<Lba> = extents.iter().map(|extent| extent.range()).collect();
        for &(index, weight) in watched.cached.iter().rev() {
            let entry = &mut self.entries[index];
            if reached.overlaps(&entry.footprint.range()) {
                reached.insert(entry.footprint.range());
                entry.settled_by = last;
                watched.weight -= weight;
            }
        }
        watched.cached.retain(|&(index, _)| self.entries[index].settled_by == NEVER);
    }

    pub fn marks_before(&self, choice: &Choice) -> Vec<String> {
        let made = self.marks.iter().take_while(|(index, _)| *index < choice.cut);
        self.earlier_marks.iter().chain(made.map(|(_, name)| name)).cloned().collect()
    }

    pub(super) fn has_battery(&self, drive: usize) -> bool {
        self.drives[drive].start.config.battery
    }

    /// New drives, as the power cut of `choice` leaves them. They share the old data.
    pub fn drives_after(&self, choice: &Choice) -> io::Result<Vec<Drive>> {
        let revived = self.drives.iter().map(|watched| watched.start.revive());
        let mut drives = revived.collect::<io::Result<Vec<_>>>()?;
        for (index, entry) in self.entries.iter().enumerate().take(choice.cut.saturating_add(1)) {
            let kept = choice.torn.filter(|&(torn, _)| torn == index).map(|(_, kept)| kept);
            let arrived = index < choice.cut && choice.lost.binary_search(&index).is_err();
            if let Some(change) = entry.change.as_ref().filter(|_| arrived || kept.is_some()) {
                self.redo(&mut drives[entry.drive], change, kept)?;
            }
        }
        drives.iter_mut().try_for_each(Drive::restart)?;
        Ok(drives)
    }

    fn redo(&self, drive: &mut Drive, change: &Change, kept: Option<Sectors>) -> io::Result<()> {
        let done = match *change {
            Change::Write { permit, is_composite: true, .. } if kept.is_some() => {
                let corrupt = Edit::Defect(permit.extent, Some(Defect::Unreadable));
                return drive.change_for_good(vec![corrupt], &[]);
            }
            Change::Write { permit, data, .. } => {
                let size = drive.config.sector_size;
                let permit = kept.map_or(permit, |kept| permit.cut_to(kept, size));
                let read = |place: Bytes| {
                    let mut buffer = vec![0; permit.size.as_usize()];
                    self.data.read_exact_at(&mut buffer, place.0).map(|()| buffer)
                };
                drive.put(permit, data.map(read).transpose()?.as_deref(), false)
            }
            Change::Discard(extent) => drive.discard(extent),
            Change::Lasting(ref edits) => {
                // They were made after the cached writes that they met.
                return drive
                    .flush_cache()
                    .and_then(|()| drive.change_for_good(edits.clone(), &[]));
            }
        };
        done.map_err(|sense| {
            drive.host_error.take().unwrap_or_else(|| io::Error::other(sense.to_string()))
        })
    }
}
