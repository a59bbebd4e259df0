//! Everything that a drive remembers without power, apart from the bytes of its data.

use std::collections::BTreeMap;

use rangemap::RangeMap;
use smrlab_units::{Extent, Lba, Sectors};

/// What a sector holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    /// Never written, unmapped, reset or damaged by a neighbour's write.
    Blank,
    Zeroes,
    /// Left half written.
    Corrupt,
    /// In the drive's own file.
    Stored(Placement),
    /// In one of the files that the drive started from.
    Inherited(Ancestor, Placement),
}

/// A place in the list of files that a drive started from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Ancestor(pub u8);

/// What a fault has done to a sector, by the host's address. The worst comes last.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Defect {
    /// Reads give other data.
    Garbled,
    Unreadable,
    /// Unreadable, and no write heals it.
    Ruined,
}

/// How far sectors lie in a file from their addresses. Unlike a position, this is the same for all
/// sectors of a run, so a run is one map entry however it is split and joined.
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

/// What a sector's random draws are keyed by.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Wear {
    pub writes: u32,
    /// Since the latest write.
    pub reads: u32,
}

/// One change to the [`State`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Edit {
    Fill(Extent, Content),
    /// A sequential zone's write pointer, counted from the zone's start.
    Pointer(ZoneIndex, Sectors),
    FailZone(ZoneIndex, ZoneFailure),
    Wear(Extent, Wear),
    Defect(Extent, Option<Defect>),
    /// The whole drive becomes read-only.
    Protect,
    Die,
}

/// Only what differs from a new drive takes memory.
#[derive(Debug, Clone, Default)]
pub(crate) struct State {
    contents: RangeMap<Lba, Content>,
    pub pointers: BTreeMap<ZoneIndex, Sectors>,
    pub failed_zones: BTreeMap<ZoneIndex, ZoneFailure>,
    wear: RangeMap<Lba, Wear>,
    defects: RangeMap<Lba, Defect>,
    pub protected: bool,
    pub dead: bool,
    was_ever_corrupt: bool,
}

impl State {
    /// `extent` in runs of one content, in order.
    pub fn contents(&self, extent: Extent) -> impl Iterator<Item = (Extent, Content)> {
        runs(&self.contents, extent, Content::Blank)
    }

    /// If not, [`State::unreadable`] would search in vain.
    pub fn may_be_unreadable(&self, extent: Extent, overlapping: Extent) -> bool {
        self.was_ever_corrupt || extent.intersection(overlapping).is_some()
    }

    /// The runs of `extent` that are corrupt, or blank where the tracks are `overlapping`.
    pub fn unreadable(
        &self,
        extent: Extent,
        overlapping: Extent,
    ) -> impl Iterator<Item = (Extent, Content)> {
        self.contents(extent).filter_map(move |(run, content)| match content {
            Content::Corrupt => Some((run, content)),
            Content::Blank => Some((run.intersection(overlapping)?, content)),
            _ => None,
        })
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
            Edit::Fill(extent, Content::Blank) => self.contents.remove(extent.range()),
            Edit::Fill(extent, content) => {
                self.was_ever_corrupt |= content == Content::Corrupt;
                self.contents.insert(extent.range(), content);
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
            Edit::Protect => self.protected = true,
            Edit::Die => self.dead = true,
        }
    }

    /// Adds to `undo` what would take `edit` back. Wear and failures are never taken back.
    pub fn record_undo(&self, edit: Edit, undo: &mut Vec<Edit>) {
        match edit {
            Edit::Fill(extent, _) => {
                undo.extend(self.contents(extent).map(|(run, content)| Edit::Fill(run, content)));
            }
            Edit::Pointer(zone, _) => undo.push(Edit::Pointer(zone, self.written_in(zone))),
            Edit::FailZone(..) | Edit::Wear(..) | Edit::Defect(..) | Edit::Protect | Edit::Die => {}
        }
    }

    /// The edits that turn a new drive into this one.
    pub fn snapshot(&self) -> impl Iterator<Item = Edit> {
        let fills = self.contents.iter().map(|(run, &held)| Edit::Fill(run.clone().into(), held));
        let pointers = self.pointers.iter().map(|(&zone, &written)| Edit::Pointer(zone, written));
        let failures = self.failed_zones.iter().map(|(&zone, &how)| Edit::FailZone(zone, how));
        let wear = self.wear.iter().map(|(run, &wear)| Edit::Wear(run.clone().into(), wear));
        let defects =
            self.defects.iter().map(|(run, &it)| Edit::Defect(run.clone().into(), Some(it)));
        let whole = [self.protected.then_some(Edit::Protect), self.dead.then_some(Edit::Die)];
        let lasting = failures.chain(wear).chain(defects).chain(whole.into_iter().flatten());
        fills.chain(pointers).chain(lasting)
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
