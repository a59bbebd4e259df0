//! What the drives looked like as a run went on, in a bounded size.

use serde::{Deserialize, Serialize};
use smrlab_units::{Bytes, Time};

use super::timeline::Timeline;
use crate::{Counters, DriveMap};

const MAX_SAMPLES: usize = 256;
const MAX_MAPS: usize = 48;

/// Samples from the start to now. They are at even steps of model time, and for `traffic` and `cache`
/// also after even numbers of commands, so that a short busy stretch of a long run has its share.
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

/// Takes a sample each time a count passes a step, and doubles the step when it has too many.
struct Sampler<T> {
    samples: Vec<T>,
    step: u64,
    next: u64,
    limit: usize,
}

impl<T> Sampler<T> {
    fn new(step: u64, limit: usize) -> Self {
        Self { samples: Vec::new(), step, next: 0, limit }
    }

    #[inline]
    fn observe(&mut self, count: u64, take: impl FnOnce() -> T) {
        if count >= self.next {
            self.push(take());
            self.next = count.saturating_add(self.step);
        }
    }

    fn push(&mut self, sample: T) {
        if self.samples.len() + 1 >= self.limit {
            self.samples = std::mem::take(&mut self.samples).into_iter().step_by(2).collect();
            self.step = self.step.saturating_mul(2);
        }
        self.samples.push(sample);
    }
}

#[derive(Clone, Copy)]
struct Moment {
    traffic: Traffic,
    cache_percent: Option<f64>,
}

impl Moment {
    fn now(timeline: &mut Timeline) -> Self {
        let Counters { bytes_read, bytes_written, .. } = timeline.counters();
        let traffic = Traffic { time: timeline.now, bytes_read, bytes_written };
        let fills = timeline.drives().filter_map(|drive| drive.store().media().cache_fill());
        Self { traffic, cache_percent: fills.map(|fill| fill.percent()).reduce(f64::max) }
    }
}

pub(super) struct HistorySampler {
    by_time: Sampler<Moment>,
    by_command: Sampler<Moment>,
    maps: Sampler<Maps>,
}

impl HistorySampler {
    pub fn new() -> Self {
        Self {
            by_time: Sampler::new(Time::millis(1).0, MAX_SAMPLES),
            by_command: Sampler::new(1, MAX_SAMPLES),
            maps: Sampler::new(Time::millis(20).0, MAX_MAPS),
        }
    }

    pub fn observe(&mut self, timeline: &mut Timeline) {
        self.by_time.observe(timeline.now.0, || Moment::now(timeline));
        self.by_command.observe(timeline.next_id(), || Moment::now(timeline));
        self.maps.observe(timeline.now.0, || maps(timeline));
    }

    /// Notes the start of a long pause, so that the traffic before it is not spread over it.
    pub fn observe_pause(&mut self, timeline: &mut Timeline, until: Time) {
        let is_noted = |last: &Moment| last.traffic.time == timeline.now;
        if (until - timeline.now).0 > 2 * self.by_time.step
            && !self.by_time.samples.last().is_some_and(is_noted)
        {
            self.by_time.push(Moment::now(timeline));
        }
    }

    /// Idle time is used after the clock has passed it, so a sample of this instant is stale.
    pub fn observe_idle_cleaning(&mut self, timeline: &mut Timeline) {
        for samples in [&mut self.by_time.samples, &mut self.by_command.samples] {
            let is_stale = |it: &&mut Moment| it.traffic.time == timeline.now;
            if let Some(last) = samples.last_mut().filter(is_stale)
                && last.cache_percent.is_some()
            {
                *last = Moment::now(timeline);
            }
        }
    }

    pub fn history(&self, timeline: &mut Timeline) -> History {
        let mut moments = [&self.by_time.samples[..], &self.by_command.samples].concat();
        moments.push(Moment::now(timeline));
        moments
            .sort_by_key(|Moment { traffic: it, .. }| (it.time, it.bytes_read, it.bytes_written));
        let cache = moments.iter().filter_map(|moment| {
            Some(CacheSample { time: moment.traffic.time, percent: moment.cache_percent? })
        });
        let mut history = History {
            cache: cache.collect(),
            traffic: moments.iter().map(|moment| moment.traffic).collect(),
            maps: self.maps.samples.iter().cloned().chain([maps(timeline)]).collect(),
        };
        history.traffic.dedup();
        history.maps.dedup();
        history.cache.dedup();
        history
    }
}

fn maps(timeline: &mut Timeline) -> Maps {
    let drives = timeline.drives().map(|drive| DriveMap::of(drive)).collect();
    Maps { time: timeline.now, drives }
}
