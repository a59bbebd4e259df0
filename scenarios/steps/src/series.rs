//! How a workload went over time: a bounded series of its totals, and each latency if asked for.

use serde::{Deserialize, Serialize};
use smrlab_fs::Statistics;
use smrlab_units::{Bytes, Time};

const MAX_SAMPLES: usize = 128;

/// The course of one workload.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Series {
    samples: Vec<Totals>,
    /// A sample is taken after every 2 to the power of this many operations.
    thinnings: u32,
    latencies: Vec<(Time, Time)>,
    max_latencies: usize,
}

/// What a workload had done by some moment.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Totals {
    /// The model time.
    pub time: Time,
    pub operations: u64,
    pub(crate) latency: Time,
    pub(crate) bytes_read: Bytes,
    pub(crate) bytes_written: Bytes,
    pub(crate) filesystem: Option<Statistics>,
}

impl Series {
    /// The totals at the start, after even numbers of operations, and last at the very end, which
    /// includes any closing sync.
    pub fn samples(&self) -> &[Totals] {
        &self.samples
    }

    /// When each operation ended, and its latency. See [`crate::Runner::keep_latencies`].
    pub fn latencies(&self) -> &[(Time, Time)] {
        &self.latencies
    }

    pub(crate) fn keep_latencies(&mut self, max: usize) {
        self.max_latencies = max;
    }

    /// An empty series that keeps as much as this one.
    pub(crate) fn restarted(&self) -> Self {
        Self { max_latencies: self.max_latencies, ..Self::default() }
    }

    /// Notes the end of operation number `count`, and returns whether a sample is due.
    pub(crate) fn end_operation(&mut self, count: u64, end: Time, latency: Time) -> bool {
        if self.latencies.len() < self.max_latencies {
            self.latencies.push((end, latency));
        }
        count.trailing_zeros() >= self.thinnings
    }

    /// When there are too many samples, it drops every other one and doubles the interval.
    pub(crate) fn push(&mut self, totals: Totals) {
        self.samples.push(totals);
        if self.samples.len() > MAX_SAMPLES {
            self.samples = self.samples.drain(..).step_by(2).collect();
            self.thinnings += 1;
        }
    }
}

impl Totals {
    const WORK_METRICS: [&str; 6] = [
        "work.ops",
        "work.bytes_read",
        "work.bytes_written",
        "work.ops_per_second",
        "work.bytes_per_second",
        "work.mean_ms",
    ];

    /// Every name that [`Self::metrics_since`] can give.
    pub fn metric_names() -> impl Iterator<Item = &'static str> {
        Self::WORK_METRICS.into_iter().chain(Statistics::NAMES.iter().copied())
    }

    /// The metrics of the stretch between `earlier` and this moment, as far as they have a value.
    pub fn metrics_since(&self, earlier: &Self) -> Vec<(&'static str, f64)> {
        let seconds = (self.time - earlier.time).as_seconds_f64();
        let operations = self.operations.saturating_sub(earlier.operations) as f64;
        let read = (self.bytes_read - earlier.bytes_read).0 as f64;
        let written = (self.bytes_written - earlier.bytes_written).0 as f64;
        let mean = (self.latency - earlier.latency).as_millis_f64() / operations;
        let work =
            [operations, read, written, operations / seconds, (read + written) / seconds, mean];
        let work = Self::WORK_METRICS.into_iter().zip(work).filter(|(_, it)| it.is_finite());
        let filesystem = self.filesystem.zip(earlier.filesystem);
        work.chain(filesystem.into_iter().flat_map(|(now, then)| now.since(&then).metrics()))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::figures::Work;

    #[test]
    fn samples_stay_few_and_evenly_spaced_and_end_at_the_end() {
        for operations in [1, 127, 128, 129, 1000, 4096, 100_001] {
            let mut work = Work::default();
            work.sample(Time::ZERO, None);
            for count in 1..=operations {
                work.end_operation(Time::millis(count), Time::millis(1), || None);
            }
            work.sample(Time::millis(operations + 50), None);
            let (last, even) = work.series.samples().split_last().unwrap();
            assert_eq!((last.operations, last.time), (operations, Time::millis(operations + 50)));
            assert!(even.len() <= MAX_SAMPLES && even.len() as u64 >= operations.min(64));
            let stride = even[1].operations;
            assert!((0..).zip(even).all(|(index, it)| it.operations == index * stride));
        }
    }
}
