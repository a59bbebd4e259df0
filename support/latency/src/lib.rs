//! A distribution of times in bounded memory.

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};
use smrlab_units::Time;

/// A histogram of times, each rounded to a few significant digits. The sum and the maximum are
/// exact.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(into = "Stored", from = "Stored")]
pub struct Latencies {
    histogram: Histogram<u64>,
    sum: Time,
    longest: Time,
}

const DIGITS: u8 = 3;

impl Default for Latencies {
    fn default() -> Self {
        Self::with_digits(DIGITS)
    }
}

impl Latencies {
    /// Rounds times to this many significant digits, or to five if that is less.
    pub fn with_digits(digits: u8) -> Self {
        let histogram = Histogram::new(digits.min(5)).expect("up to five digits are supported");
        Self { histogram, sum: Time::ZERO, longest: Time::ZERO }
    }

    pub fn record(&mut self, time: Time) {
        self.count_in(time, 1);
        self.sum += time;
        self.longest = self.longest.max(time);
    }

    pub fn add(&mut self, other: &Self) {
        for (time, count) in other.buckets() {
            self.count_in(time, count);
        }
        self.sum += other.sum;
        self.longest = self.longest.max(other.longest);
    }

    /// The times that were recorded after `earlier` was cloned from this histogram. Their maximum is
    /// exact only if it is a new one, and is otherwise rounded like the rest.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        let digits = self.histogram.sigfig();
        let mut rest = Self { sum: self.sum - earlier.sum, ..Self::with_digits(digits) };
        for (time, count) in self.buckets() {
            let is_known = earlier.count() > 0 && time.0 <= earlier.histogram.max();
            let known = if is_known { earlier.histogram.count_at(time.0) } else { 0 };
            if count > known {
                rest.count_in(time, count - known);
                rest.longest = time.min(self.longest);
            }
        }
        if self.longest > earlier.longest {
            rest.longest = self.longest;
        }
        rest
    }

    fn count_in(&mut self, time: Time, count: u64) {
        if self.histogram.record_n(time.0, count).is_err() {
            self.histogram.saturating_record_n(time.0, count);
        }
    }

    pub fn count(&self) -> u64 {
        self.histogram.len()
    }

    pub fn mean(&self) -> Option<Time> {
        self.sum.0.checked_div(self.count()).map(Time)
    }

    pub fn longest(&self) -> Time {
        self.longest
    }

    /// The smallest time that a fraction `share` (0 to 1) of the operations did not exceed.
    pub fn quantile(&self, share: f64) -> Time {
        let bucket = self.histogram.value_at_quantile(share);
        Time(self.histogram.median_equivalent(bucket)).min(self.longest)
    }

    /// Each time with how often it occurred, shortest first.
    pub fn buckets(&self) -> impl Iterator<Item = (Time, u64)> + '_ {
        self.histogram.iter_recorded().map(|bucket| {
            let middle = self.histogram.median_equivalent(bucket.value_iterated_to());
            (Time(middle), bucket.count_at_value())
        })
    }

    /// Every time, shortest first.
    pub fn sorted(&self) -> impl Iterator<Item = Time> + '_ {
        self.buckets().flat_map(|(time, count)| (0..count).map(move |_| time))
    }
}

#[derive(Serialize, Deserialize)]
struct Stored {
    sum_ns: u64,
    longest_ns: u64,
    /// Pairs of a time in nanoseconds and its count.
    buckets: Vec<(u64, u64)>,
}

impl From<Latencies> for Stored {
    fn from(latencies: Latencies) -> Self {
        let buckets = latencies.buckets().map(|(time, count)| (time.0, count)).collect();
        Self { sum_ns: latencies.sum.0, longest_ns: latencies.longest.0, buckets }
    }
}

impl From<Stored> for Latencies {
    fn from(stored: Stored) -> Self {
        let mut latencies =
            Self { sum: Time(stored.sum_ns), longest: Time(stored.longest_ns), ..Self::default() };
        for (nanos, count) in stored.buckets {
            latencies.count_in(Time(nanos), count);
        }
        latencies
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(millis: impl IntoIterator<Item = u64>) -> Latencies {
        let mut latencies = Latencies::default();
        millis.into_iter().for_each(|millis| latencies.record(Time::millis(millis)));
        latencies
    }

    #[test]
    fn quantiles_are_within_a_thousandth_and_the_mean_is_exact() {
        let latencies = of(1..=1000);
        assert_eq!(latencies.mean(), Some(Time::micros(500_500)));
        for (share, millis) in [(0.5, 500.0), (0.99, 990.0), (1.0, 1000.0)] {
            let found = latencies.quantile(share).as_millis_f64();
            assert!((found / millis - 1.0).abs() < 1e-3, "{share}: {found}");
        }
    }

    #[test]
    fn the_times_since_a_clone_leave_out_the_earlier_ones() {
        let (earlier, both) = (of([5, 900]), of([5, 900, 5, 7, 30]));
        let rest = both.since(&earlier);
        assert_eq!((rest.count(), rest.mean()), (3, Some(Time::millis(14))));
        assert!((rest.longest().as_millis_f64() / 30.0 - 1.0).abs() < 1e-3);
        assert_eq!(of([5, 900, 5000]).since(&earlier), of([5000]));
        assert_eq!(both.since(&both).mean(), None);
    }

    #[test]
    fn halves_sent_as_json_add_up_to_the_whole() {
        let mut sum = of(0..300);
        let sent = serde_json::to_string(&of(300..1000)).unwrap();
        sum.add(&serde_json::from_str(&sent).unwrap());
        assert_eq!(sum, of(0..1000));
    }
}
