//! What a drive has served in a replay, in total and over time.

use smrlab_steps::ServedRequest;
use smrlab_units::{Bytes, Time};

/// When there are this many slices, neighbours are merged.
const MAX_SLICES: usize = 400;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Totals {
    pub time: Time,
    pub requests: u64,
    pub writes: u64,
    pub bytes_written: Bytes,
}

impl Totals {
    pub fn since(self, earlier: Self) -> Self {
        Self {
            time: self.time - earlier.time,
            requests: self.requests - earlier.requests,
            writes: self.writes - earlier.writes,
            bytes_written: self.bytes_written - earlier.bytes_written,
        }
    }

    /// The totals after `count` more periods like `period`.
    pub fn extended(self, period: Self, count: f64) -> Self {
        let add = |total: u64, more: u64| total.saturating_add((more as f64 * count) as u64);
        Self {
            time: Time(add(self.time.0, period.time.0)),
            requests: add(self.requests, period.requests),
            writes: add(self.writes, period.writes),
            bytes_written: Bytes(add(self.bytes_written.0, period.bytes_written.0)),
        }
    }

    pub fn per_second(&self, amount: u64) -> Option<f64> {
        (self.time > Time::ZERO).then(|| amount as f64 / self.time.as_seconds_f64())
    }
}

/// A run of consecutive requests, which is one point of a plot.
#[derive(Clone, Copy, Default)]
pub struct Slice {
    /// The totals at its end.
    pub totals: Totals,
    pub longest_wait: Time,
    pub cache_percent: f64,
}

#[derive(Default)]
pub struct History {
    pub totals: Totals,
    /// The longest time from sending a request to its completion, which is what a timeout limits.
    pub longest_wait: Time,
    pub slices: Vec<Slice>,
    /// Each slice but the last has 2 to the power of this many requests.
    slice_power: u32,
    /// The totals at the cliff, and the longest wait since.
    cliff: Option<(Totals, Time)>,
}

impl History {
    pub fn add(&mut self, request: &ServedRequest, cache_percent: f64) {
        if self.totals.requests.trailing_zeros() >= self.slice_power {
            self.start_slice();
        }
        let wait = request.completed - request.sent;
        self.totals.time = request.completed;
        self.totals.requests += 1;
        self.totals.writes += u64::from(request.bytes_written > Bytes(0));
        self.totals.bytes_written += request.bytes_written;
        self.longest_wait = self.longest_wait.max(wait);
        if let Some((_, longest)) = &mut self.cliff {
            *longest = wait.max(*longest);
        }
        if let Some(slice) = self.slices.last_mut() {
            *slice =
                slice.followed_by(Slice { totals: self.totals, longest_wait: wait, cache_percent });
        }
    }

    fn start_slice(&mut self) {
        if self.slices.len() == MAX_SLICES {
            self.slices = self.slices.chunks(2).map(|pair| pair[0].followed_by(pair[1])).collect();
            self.slice_power += 1;
        }
        self.slices.push(Slice::default());
    }

    /// What is served from now on comes after the cliff.
    pub fn mark_cliff(&mut self) {
        self.cliff.get_or_insert((self.totals, Time::ZERO));
    }

    pub fn at_cliff(&self) -> Option<Totals> {
        self.cliff.map(|(totals, _)| totals)
    }

    /// What was served after the cliff, and the longest wait among it.
    pub fn after_cliff(&self) -> Option<(Totals, Time)> {
        self.cliff.map(|(totals, longest)| (self.totals.since(totals), longest))
    }
}

impl Slice {
    fn followed_by(self, next: Self) -> Self {
        Self {
            totals: next.totals,
            longest_wait: self.longest_wait.max(next.longest_wait),
            cache_percent: self.cache_percent.max(next.cache_percent),
        }
    }
}
