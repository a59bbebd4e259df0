//! What the drives looked like as a run went on, in a bounded size.

use serde::{Deserialize, Serialize};
use smrlab_units::{Bytes, Extent, Lba, Sectors, Time};

use super::timeline::Timeline;
use crate::Drive;
use crate::state::{Content, ZoneIndex};
use crate::zone_geometry::ZoneGeometry;

const SLICES: u64 = 256;
const MAX_SAMPLES: usize = 256;
const MAX_MAPS: usize = 48;
const MAX_ZONES_SHOWN: u32 = 1024;

/// Samples at even steps of model time, from the start to now.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct History {
    pub traffic: Vec<Traffic>,
    pub maps: Vec<Maps>,
    /// Empty unless a drive has a persistent cache.
    #[serde(default)]
    pub cache: Vec<CacheSample>,
}

/// The [`crate::CacheFill::percent`] of the fullest drive at some time.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CacheSample {
    pub time: Time,
    pub percent: f64,
}

/// What all drives had moved by some time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Traffic {
    pub time: Time,
    pub bytes_read: Bytes,
    pub bytes_written: Bytes,
}

/// Each drive's map at some time.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Maps {
    pub time: Time,
    pub drives: Vec<DriveMap>,
}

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
}

/// Takes a sample each time the clock passes a step, and doubles the step when it has too many.
struct Sampler<T> {
    samples: Vec<T>,
    step: Time,
    next: Time,
    limit: usize,
}

impl<T: Clone> Sampler<T> {
    fn new(step: Time, limit: usize) -> Self {
        Self { samples: Vec::new(), step, next: Time::ZERO, limit }
    }

    fn observe(&mut self, now: Time, take: impl FnOnce() -> T) {
        if now < self.next {
            return;
        }
        if self.samples.len() + 1 >= self.limit {
            self.samples = std::mem::take(&mut self.samples).into_iter().step_by(2).collect();
            self.step = self.step * 2;
        }
        self.samples.push(take());
        self.next = now + self.step;
    }

    fn ending_with(&self, last: T) -> Vec<T> {
        self.samples.iter().cloned().chain([last]).collect()
    }
}

pub(super) struct HistorySampler {
    traffic: Sampler<Traffic>,
    maps: Sampler<Maps>,
    cache: Sampler<Option<CacheSample>>,
}

impl HistorySampler {
    pub fn new() -> Self {
        Self {
            traffic: Sampler::new(Time::millis(1), MAX_SAMPLES),
            maps: Sampler::new(Time::millis(20), MAX_MAPS),
            cache: Sampler::new(Time::millis(1), MAX_SAMPLES),
        }
    }

    pub fn observe(&mut self, timeline: &mut Timeline) {
        self.traffic.observe(timeline.now, || traffic(timeline));
        self.maps.observe(timeline.now, || maps(timeline));
        self.cache.observe(timeline.now, || cache(timeline));
    }

    /// Idle time is used after the clock has passed it, so a sample of this instant is stale.
    pub fn observe_idle_cleaning(&mut self, timeline: &mut Timeline) {
        let last = self.cache.samples.last_mut();
        if let Some(last) = last.filter(|it| it.is_some_and(|it| it.time == timeline.now)) {
            *last = cache(timeline);
        }
    }

    pub fn history(&self, timeline: &mut Timeline) -> History {
        let mut history = History {
            traffic: self.traffic.ending_with(traffic(timeline)),
            maps: self.maps.ending_with(maps(timeline)),
            cache: self.cache.ending_with(cache(timeline)).into_iter().flatten().collect(),
        };
        history.traffic.dedup();
        history.maps.dedup();
        history.cache.dedup();
        history
    }
}

fn traffic(timeline: &mut Timeline) -> Traffic {
    let all = timeline.counters();
    Traffic { time: timeline.now, bytes_read: all.bytes_read, bytes_written: all.bytes_written }
}

fn cache(timeline: &mut Timeline) -> Option<CacheSample> {
    let fills = timeline.drives().filter_map(|drive| drive.store().media().cache_fill());
    let percent = fills.map(|fill| fill.percent()).reduce(f64::max)?;
    Some(CacheSample { time: timeline.now, percent })
}

fn maps(timeline: &mut Timeline) -> Maps {
    Maps { time: timeline.now, drives: timeline.drives().map(|drive| map(drive)).collect() }
}

fn map(drive: &Drive) -> DriveMap {
    let (state, media) = (drive.store().state(), drive.store().media());
    let whole = Extent::new(Lba(0), drive.config().platters());
    let (mut written, mut damaged) = (Slices::over(whole), Slices::over(whole));
    for (run, content) in state.contents(whole) {
        media.damage_on_map(run, content).into_iter().for_each(|part| damaged.add(part));
        if !matches!(content, Content::Blank | Content::Destroyed) {
            written.add(run);
        }
    }
    state.defects(whole).for_each(|(run, _)| damaged.add(run));
    let pointers = |zones: ZoneGeometry| {
        let fill = |zone| share(state.written_in(zone), zones.extent(zone).length);
        (zones.conventional..zones.count).map(ZoneIndex).map(fill).collect()
    };
    let shown = ZoneGeometry::of(drive.config()).filter(|zones| zones.count <= MAX_ZONES_SHOWN);
    DriveMap {
        written: written.shares(),
        damaged: damaged.shares(),
        pointers: shown.map(pointers).unwrap_or_default(),
    }
}

/// Rounded up, so that a little never looks like nothing.
fn share(part: Sectors, whole: Sectors) -> u8 {
    (part.0 * 255).div_ceil(whole.0.max(1)).try_into().unwrap_or(u8::MAX)
}

struct Slices {
    capacity: Sectors,
    counts: [Sectors; SLICES as usize],
}

impl Slices {
    fn over(whole: Extent) -> Self {
        Self { capacity: whole.length, counts: [Sectors(0); SLICES as usize] }
    }

    fn slice(&self, index: u64) -> Extent {
        let edge = |index: u64| Lba((self.capacity.0 * index).div_ceil(SLICES));
        Extent::between(edge(index), edge(index + 1))
    }

    fn add(&mut self, run: Extent) {
        for index in run.start.0 * SLICES / self.capacity.0..SLICES {
            let slice = self.slice(index);
            if slice.start >= run.end() {
                break;
            }
            self.counts[index as usize] += slice.intersection(run).unwrap_or_default().length;
        }
    }

    fn shares(&self) -> Vec<u8> {
        (0..)
            .zip(self.counts)
            .map(|(index, count)| share(count, self.slice(index).length))
            .collect()
    }
}
