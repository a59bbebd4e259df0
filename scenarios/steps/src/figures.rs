//! The measurements of steps, in a form that can be summed across steps and reboots.

use serde::{Deserialize, Serialize};
use smrlab_fs::Statistics;
use smrlab_units::{Bytes, Time};

use crate::{Latencies, Series, Totals};

/// The `work.*`, `fs.*` and `array.*` figures of one step, or of several.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Figures {
    pub(crate) work: Option<Work>,
    pub(crate) verified: Option<Bytes>,
    pub(crate) filesystem: Option<Statistics>,
    pub(crate) array: Option<smrlab_array::Statistics>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Work {
    /// The latencies of the operations that succeeded.
    pub latencies: Latencies,
    pub errors: u64,
    pub elapsed: Time,
    pub bytes_read: Bytes,
    pub bytes_written: Bytes,
    pub demerit: Demerit,
    /// This belongs to one step, and is not summed.
    #[serde(default)]
    pub series: Series,
}

/// The distance between the distributions of modelled and measured times, which Ruemmler and Wilkes
/// call the demerit.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Demerit {
    count: u64,
    /// The sum of the squared differences, in square milliseconds.
    sum_of_squares: f64,
}

impl Demerit {
    /// Sorts both and compares them rank by rank.
    pub fn between(measured: &Latencies, modelled: &Latencies) -> Self {
        let distances = measured.sorted().zip(modelled.sorted());
        let squares = distances.map(|(a, b)| (a.as_millis_f64() - b.as_millis_f64()).powi(2));
        Self { count: measured.count(), sum_of_squares: squares.sum() }
    }

    fn millis(self) -> Option<f64> {
        (self.count > 0).then(|| (self.sum_of_squares / self.count as f64).sqrt())
    }
}

type Metric = (&'static str, fn(&Work) -> Option<f64>);

const WORK_METRICS: &[Metric] = &[
    ("work.ops", |work| Some(work.latencies.count() as f64)),
    ("work.errors", |work| Some(work.errors as f64)),
    ("work.ops_per_second", |work| work.per_second(work.latencies.count())),
    ("work.bytes_read", |work| Some(work.bytes_read.0 as f64)),
    ("work.bytes_written", |work| Some(work.bytes_written.0 as f64)),
    ("work.bytes_per_second", |work| work.per_second((work.bytes_read + work.bytes_written).0)),
    ("work.mean_ms", |work| work.latencies.mean().map(Time::as_millis_f64)),
    ("work.p50_ms", |work| work.millis(work.latencies.quantile(0.5))),
    ("work.p99_ms", |work| work.millis(work.latencies.quantile(0.99))),
    ("work.p999_ms", |work| work.millis(work.latencies.quantile(0.999))),
    ("work.max_ms", |work| work.millis(work.latencies.longest())),
];
pub(crate) const DEMERIT: &str = "work.demerit_ms";
pub(crate) const VERIFIED: &str = "work.verified_bytes";

impl Work {
    pub fn metric_names() -> impl Iterator<Item = &'static str> {
        WORK_METRICS.iter().map(|&(name, _)| name)
    }

    /// Counts an operation that succeeded. `filesystem` is called only if a sample is due.
    pub fn end_operation(
        &mut self,
        end: Time,
        latency: Time,
        filesystem: impl FnOnce() -> Option<Statistics>,
    ) {
        self.latencies.record(latency);
        if self.series.end_operation(self.latencies.count(), end, latency) {
            self.sample(end, filesystem());
        }
    }

    pub fn sample(&mut self, time: Time, filesystem: Option<Statistics>) {
        let Self { ref latencies, bytes_read, bytes_written, .. } = *self;
        let operations = latencies.count();
        let latency = latencies.mean().unwrap_or_default() * operations;
        self.series.push(Totals {
            time,
            operations,
            latency,
            bytes_read,
            bytes_written,
            filesystem,
        });
    }

    fn per_second(&self, amount: u64) -> Option<f64> {
        (self.elapsed > Time::ZERO).then(|| amount as f64 / self.elapsed.as_seconds_f64())
    }

    fn millis(&self, latency: Time) -> Option<f64> {
        (self.latencies.count() > 0).then(|| latency.as_millis_f64())
    }

    fn add(&mut self, other: &Self) {
        self.latencies.add(&other.latencies);
        self.errors = self.errors.saturating_add(other.errors);
        self.elapsed += other.elapsed;
        self.bytes_read += other.bytes_read;
        self.bytes_written += other.bytes_written;
        self.demerit.count = self.demerit.count.saturating_add(other.demerit.count);
        self.demerit.sum_of_squares += other.demerit.sum_of_squares;
    }
}

impl Figures {
    /// The name of every metric that steps can give.
    pub fn names() -> impl Iterator<Item = &'static str> {
        Work::metric_names()
            .chain([DEMERIT, VERIFIED])
            .chain(Statistics::NAMES.iter().copied())
            .chain(smrlab_array::Statistics::names())
    }

    /// Adds the figures of a step that ran after these.
    pub fn add(&mut self, later: &Self) {
        if let Some(work) = &later.work {
            self.work.get_or_insert_default().add(work);
        }
        if let Some(verified) = later.verified {
            *self.verified.get_or_insert_default() += verified;
        }
        if let Some(statistics) = later.array {
            self.array.get_or_insert_default().add(statistics);
        }
        if let Some(statistics) = &later.filesystem {
            self.filesystem = Some(self.filesystem.unwrap_or_default().followed_by(statistics));
        }
    }

    /// Every metric that has a value. A rate has none if no model time passed.
    pub fn metrics(&self) -> Vec<(&'static str, f64)> {
        let mut metrics = Vec::new();
        if let Some(work) = &self.work {
            let values = WORK_METRICS.iter().map(|&(name, value)| (name, value(work)));
            let values = values.chain([(DEMERIT, work.demerit.millis())]);
            metrics.extend(values.filter_map(|(name, value)| Some((name, value?))));
        }
        metrics.extend(self.verified.map(|bytes| (VERIFIED, bytes.0 as f64)));
        metrics.extend(self.filesystem.iter().flat_map(Statistics::metrics));
        metrics.extend(self.array.into_iter().flat_map(smrlab_array::Statistics::metrics));
        metrics
    }

    /// How the workload of a single step went over time.
    pub fn series(&self) -> Option<&Series> {
        self.work.as_ref().map(|work| &work.series)
    }

    /// The latency of each operation, if a workload ran.
    pub fn latencies(&self) -> Option<&Latencies> {
        self.work.as_ref().map(|work| &work.latencies)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn demerit_compares_sorted_times() {
        let [measured, modelled] = [[1, 9, 5], [5, 4, 5]].map(|millis| {
            let mut times = Latencies::with_digits(4);
            millis.into_iter().for_each(|millis| times.record(Time::millis(millis)));
            times
        });
        let demerit = Demerit::between(&measured, &modelled).millis().unwrap();
        assert!((demerit - (25.0_f64 / 3.0).sqrt()).abs() < 1e-3, "{demerit}");
    }
}
