//! Where a drive holds data and damage, in a bounded size.

use serde::{Deserialize, Serialize};
use smrlab_units::{Extent, Lba, Sectors};

use crate::Drive;
use crate::state::{Content, ZoneIndex};
use crate::zone_geometry::ZoneGeometry;

const SLICES: u64 = 256;
const MAX_ZONES_SHOWN: u32 = 1024;

/// The platters in 256 equal slices. A share goes from 0 for none of a slice to 255 for all of it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DriveMap {
    /// Sectors that hold data.
    pub written: Vec<u8>,
    /// Sectors that the write before them, or a fault, has left unreadable.
    pub damaged: Vec<u8>,
    /// For each sequential zone, the share below its write pointer. Empty past 1,024 zones.
    pub pointers: Vec<u8>,
    /// The write pointers of up to 1,024 zones that are neither empty nor full.
    #[serde(default)]
    pub open_pointers: Vec<Lba>,
    /// The same in more detail, if all that is written or damaged lies within half of the platters.
    #[serde(default)]
    pub used_part: Option<UsedPart>,
}

/// A part of the platters, in at most 256 equal slices.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct UsedPart {
    pub extent: Extent,
    /// The size of the whole.
    pub platters: Sectors,
    pub written: Vec<u8>,
    pub damaged: Vec<u8>,
}

impl DriveMap {
    pub(super) fn of(drive: &Drive) -> Self {
        let state = drive.store().state();
        let whole = Extent::new(Lba(0), drive.config().platters());
        let [written, damaged] = slices_of(drive, whole, SLICES);
        let used = [written.bounds, damaged.bounds].into_iter().flatten().reduce(span);
        let used_part = used.filter(|used| used.length.0 <= whole.length.0 / 2).map(|extent| {
            let slices = slices_of(drive, extent, SLICES.min(extent.length.0));
            let [written, damaged] = slices.map(|slices| slices.shares());
            UsedPart { extent, platters: whole.length, written, damaged }
        });
        let zones = ZoneGeometry::of(drive.config());
        let pointers = |zones: ZoneGeometry| {
            let fill = |zone| share(state.written_in(zone), zones.extent(zone).length);
            (zones.conventional..zones.count).map(ZoneIndex).map(fill).collect()
        };
        let open = state.pointers.iter().filter_map(|(&zone, &written)| {
            let zone = zones?.extent(zone);
            (written < zone.length).then(|| zone.start + written)
        });
        Self {
            written: written.shares(),
            damaged: damaged.shares(),
            pointers: zones
                .filter(|it| it.count <= MAX_ZONES_SHOWN)
                .map(pointers)
                .unwrap_or_default(),
            open_pointers: open.take(MAX_ZONES_SHOWN as usize).collect(),
            used_part,
        }
    }
}

/// What is written in `part`, and what is damaged.
fn slices_of(drive: &Drive, part: Extent, count: u64) -> [Slices; 2] {
    let (state, media) = (drive.store().state(), drive.store().media());
    let (mut written, mut damaged) = (Slices::over(part, count), Slices::over(part, count));
    for (run, content) in state.contents(part) {
        media.damage_on_map(run, content).into_iter().for_each(|run| damaged.add(run));
        if !matches!(content, Content::Blank | Content::Destroyed) {
            written.add(run);
        }
    }
    state.defects(part).for_each(|(run, _)| damaged.add(run));
    [written, damaged]
}

fn span(one: Extent, other: Extent) -> Extent {
    Extent::between(one.start.min(other.start), one.end().max(other.end()))
}

/// Rounded up, so that a little never looks like nothing.
fn share(part: Sectors, whole: Sectors) -> u8 {
    (part.0 * 255).div_ceil(whole.0.max(1)).try_into().unwrap_or(u8::MAX)
}

struct Slices {
    whole: Extent,
    counts: Vec<Sectors>,
    /// From the first sector that was added to the last.
    bounds: Option<Extent>,
}

impl Slices {
    fn over(whole: Extent, count: u64) -> Self {
        Self { whole, counts: vec![Sectors(0); count as usize], bounds: None }
    }

    fn slice(&self, index: usize) -> Extent {
        let Extent { start, length } = self.whole;
        let edge = |at: usize| Sectors((length.0 * at as u64).div_ceil(self.counts.len() as u64));
        Extent::between(start + edge(index), start + edge(index + 1))
    }

    fn add(&mut self, run: Extent) {
        let Some(run) = run.intersection(self.whole) else { return };
        self.bounds = Some(self.bounds.map_or(run, |bounds| span(bounds, run)));
        let first =
            (run.start - self.whole.start).0 * self.counts.len() as u64 / self.whole.length.0;
        for index in first as usize..self.counts.len() {
            let slice = self.slice(index);
            if slice.start >= run.end() {
                break;
            }
            self.counts[index] += slice.intersection(run).unwrap_or_default().length;
        }
    }

    fn shares(&self) -> Vec<u8> {
        let counts = self.counts.iter().enumerate();
        counts.map(|(index, &count)| share(count, self.slice(index).length)).collect()
    }
}
