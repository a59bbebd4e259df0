//! Everything that a drive remembers without power, apart from the bytes of its data.

use std::collections::BTreeMap;

use rangemap::RangeMap;
use smrlab_units::{Extent, Lba, Sectors};

use crate::run_map::RunMap;

/// What a sector holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    /// Never written, unmapped, reset or damaged by a neighbour's write. Where a blank sector reads
    /// as zeroes, written zeroes are stored as this too, since it takes no memory.
    Blank,
    /// Written with zeroes.
    Zeroes,
    /// Left half written by a power cut, or overwritten by a shingled track.
    Destroyed,
    /// In the drive's own file.
    Stored(Placement),
    /// In a read-only file that the drive started from.
    Inherited(BackingFile, Placement),
}

/// An index into the list of files that a drive started from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct BackingFile(pub u8);

/// What a fault has done to one of the host's sectors. A later variant is worse than an earlier.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Defect {
    /// Reads return wrong data with no error, until the sector is rewritten.
    SilentlyCorrupt,
    /// Reads fail, until the sector is rewritten.
    Unreadable,
    PermanentlyUnreadable,
}

/// A sector's slot in a file, less its address. This difference is the same for all sectors of a
/// contiguous run, so a run stays one map entry however it is split and joined.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Placement(u64);

/// A position in an image file, counted in the drive's sectors.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot(pub u64);

impl Placement {
    pub fn of(sector: Lba, slot: Slot) -> Self {
        Self(slot.0.wrapping_sub(sector.0))
    }

    pub fn slot(self, sector: Lba) -> Slot {
        Slot(sector.0.wrapping_add(self.0))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ZoneIndex(pub u32);

/// How far a zone has failed. It never recovers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ZoneFailure {
    ReadOnly,
    Offline,
}

/// How often a sector was written and read. Its random draws are keyed by these counts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Wear {
    pub writes: u32,
    /// The reads since the latest write.
    pub reads: u32,
}

/// One change to the [`MediumState`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Edit {
    Fill(Extent, Content),
    /// A sequential zone's write pointer, counted from the zone's start.
    Pointer(ZoneIndex, Sectors),
    FailZone(ZoneIndex, ZoneFailure),
    Wear(Extent, Wear),
    Defect(Extent, Option<Defect>),
    /// The whole drive becomes read-only.
    WriteProtect,
    /// The whole drive dies.
    FailDrive,
}

/// Only what differs from a new drive takes memory.
#[derive(Debug, Clone, Default)]
pub(crate) struct MediumState {
    contents: RunMap<Content>,
    pub pointers: BTreeMap<ZoneIndex, Sectors>,
    pub failed_zones: BTreeMap<ZoneIndex, ZoneFailure>,
    wear: RangeMap<Lba, Wear>,
    defects: RangeMap<Lba, Defect>,
    pub write_protected: bool,
    pub dead: bool,
    had_destroyed_sectors: bool,
}

impl MediumState {
    /// Splits `extent` into runs that have one content each, in order.
    pub fn contents(&self, extent: Extent) -> impl Iterator<Item = (Extent, Content)> {
        self.contents.runs(extent, Content::Blank)
    }

    /// A cheap test that saves most reads the search in [`MediumState::destroyed`].
    pub fn may_have_destroyed_sectors(&self) -> bool {
        self.had_destroyed_sectors
    }

    pub fn destroyed(&self, extent: Extent) -> impl Iterator<Item = Extent> {
        self.contents(extent).filter(|(_, it)| *it == Content::Destroyed).map(|(run, _)| run)
    }

    pub fn wear(&self, extent: Extent) -> impl Iterator<Item = (Extent, Wear)> {
        runs(&self.wear, extent, Wear::default())
    }

    pub fn defects(&self, extent: Extent) -> impl Iterator<Item = (Extent, Defect)> {
        let entries = self.defects.overlapping(extent.range());
        entries.filter_map(move |(run, &defect)| {
            Some((extent.intersection(run.clone().into())?, defect))
        })
    }

    pub fn written_in(&self, zone: ZoneIndex) -> Sectors {
        self.pointers.get(&zone).copied().unwrap_or_default()
    }

    pub fn apply(&mut self, edit: Edit) {
        match edit {
            Edit::Fill(extent, _) | Edit::Wear(extent, _) | Edit::Defect(extent, _)
                if extent.is_empty() => {}
            Edit::Fill(extent, Content::Blank) => self.contents.set(extent, None),
            Edit::Fill(extent, content) => {
                self.had_destroyed_sectors |= content == Content::Destroyed;
                self.contents.set(extent, Some(content));
            }
            Edit::Pointer(zone, Sectors(0)) => drop(self.pointers.remove(&zone)),
            Edit::Pointer(zone, written) => drop(self.pointers.insert(zone, written)),
            Edit::FailZone(zone, failure) => {
                let known = self.failed_zones.entry(zone).or_insert(failure);
                *known = failure.max(*known);
            }
            Edit::Wear(extent, wear) => self.wear.insert(extent.range(), wear),
            Edit::Defect(extent, Some(defect)) => self.defects.insert(extent.range(), defect),
            Edit::Defect(extent, None) => self.defects.remove(extent.range()),
            Edit::WriteProtect => self.write_protected = true,
            Edit::FailDrive => self.dead = true,
        }
    }

    /// Adds to `undo` the edits that would undo `edit`. Wear and damage are left as they are.
    pub fn record_undo(&self, edit: Edit, undo: &mut impl Extend<Edit>) {
        match edit {
            Edit::Fill(extent, _) => {
                undo.extend(self.contents(extent).map(|(run, content)| Edit::Fill(run, content)));
            }
            Edit::Pointer(zone, _) => undo.extend([Edit::Pointer(zone, self.written_in(zone))]),
            Edit::Defect(extent, None) => {
                undo.extend(self.defects(extent).map(|(run, it)| Edit::Defect(run, Some(it))));
            }
            Edit::FailZone(..)
            | Edit::Wear(..)
            | Edit::Defect(_, Some(_))
            | Edit::WriteProtect
            | Edit::FailDrive => {}
        }
    }

    /// The edits that turn a new drive into this one.
    pub fn to_edits(&self) -> impl Iterator<Item = Edit> {
        let fills = self.contents.iter().map(|(run, held)| Edit::Fill(run, held));
        let pointers = self.pointers.iter().map(|(&zone, &written)| Edit::Pointer(zone, written));
        let failures = self.failed_zones.iter().map(|(&zone, &how)| Edit::FailZone(zone, how));
        let wear = self.wear.iter().map(|(run, &wear)| Edit::Wear(run.clone().into(), wear));
        let defects =
            self.defects.iter().map(|(run, &it)| Edit::Defect(run.clone().into(), Some(it)));
        let whole = [
            self.write_protected.then_some(Edit::WriteProtect),
            self.dead.then_some(Edit::FailDrive),
        ];
        let faults = failures.chain(wear).chain(defects).chain(whole.into_iter().flatten());
        fills.chain(pointers).chain(faults)
    }
}

/// The entries of `map` cut to `extent`, with `absent` in the gaps between them.
pub(crate) fn runs<V: Copy + Eq>(
    map: &RangeMap<Lba, V>,
    extent: Extent,
    absent: V,
) -> impl Iterator<Item = (Extent, V)> {
    let mut entries = map.overlapping(extent.range()).peekable();
    let mut at = extent.start;
    std::iter::from_fn(move || {
        if at >= extent.end() {
            return None;
        }
        let (end, value) = match entries.next_if(|(run, _)| run.start <= at) {
            Some((run, &value)) => (run.end, value),
            None => (entries.peek().map_or(extent.end(), |(run, _)| run.start), absent),
        };
        let run = Extent::between(at, end.min(extent.end()));
        at = run.end();
        Some((run, value))
    })
}
