//! Decides how long a trace is repeated, and what the cache's fill says of its future.
//!
//! One pass from an empty cache does not show where a workload leads. Its first writes find no
//! stream to join, and its first idle time nothing to clean. So the trace is repeated, and each time
//! that the number of laps has doubled, the cache's fill is compared with that of the laps before.

use smrlab_units::{Bytes, Time};

use super::history::Totals;

/// So many writes give the rate after the cliff to a few percent.
const WRITES_AFTER_CLIFF: u64 = 3000;
/// A peak that grows by less than this share of itself while the laps double has settled.
const SETTLED_GROWTH: f64 = 0.001;
/// Two extrapolations in a row agree if they differ by less than this share.
const AGREEMENT: f64 = 0.05;
/// No drive serves for longer.
const MAX_DURATION: Time = Time::seconds(10 * 365 * 86_400);

/// How far a trace is repeated.
#[derive(Clone, Copy)]
pub struct Effort {
    /// The least that must be seen before the cache is called settled.
    min_laps: u64,
    min_requests: u64,
    /// From this many requests on, two extrapolations that agree are enough.
    extrapolates_after: u64,
    /// With this many requests, the next comparison is the last.
    max_requests: u64,
}

impl Effort {
    pub const BRIEF: Self = Self {
        min_laps: 2,
        min_requests: 10_000,
        extrapolates_after: 50_000,
        max_requests: 500_000,
    };
    pub const CERTAIN: Self = Self {
        min_laps: 4,
        min_requests: 100_000,
        extrapolates_after: u64::MAX,
        max_requests: 20_000_000,
    };
}

/// What the laps have shown, if they have not reached the cliff.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trend {
    Settled,
    /// The cache is filling, and by extrapolation is full at these totals.
    Filling(Totals),
    /// The drive has no cache whose fill could be followed.
    Unknown,
}

/// The lowest and the highest percentage of one of the cache's limits, over some laps.
#[derive(Clone, Copy)]
struct Swing {
    floor: f64,
    peak: f64,
}

/// The laps between two comparisons.
#[derive(Clone, Copy)]
struct Period {
    laps: u64,
    end: Totals,
    /// Of the cache's entries and of its bytes. Either can run out first.
    swings: Option<[Swing; 2]>,
}

pub struct Outlook {
    effort: Effort,
    capacity: Bytes,
    pub laps: u64,
    pub trend: Trend,
    last: Option<Period>,
    /// Since the last comparison.
    swings: Option<[Swing; 2]>,
}

impl Outlook {
    pub fn new(effort: Effort, capacity: Bytes) -> Self {
        Self { effort, capacity, laps: 1, trend: Trend::Unknown, last: None, swings: None }
    }

    /// Takes note of the percentages of the cache's entries and bytes that are in use.
    pub fn observe(&mut self, percents: [f64; 2]) {
        let swings = self.swings.get_or_insert(percents.map(|it| Swing { floor: it, peak: it }));
        for (swing, percent) in swings.iter_mut().zip(percents) {
            *swing = Swing { floor: swing.floor.min(percent), peak: swing.peak.max(percent) };
        }
    }

    /// Whether to go on, now that the cliff has been reached and this much has come after it.
    pub fn continues_after_cliff(&mut self, after: &Totals, starts_lap: bool) -> bool {
        let continues =
            after.writes < WRITES_AFTER_CLIFF && after.requests < self.effort.max_requests;
        self.laps += u64::from(continues && starts_lap);
        continues
    }

    /// Whether to play another lap, after laps that have not reached the cliff.
    pub fn continues(&mut self, now: Totals) -> bool {
        let mut continues = now.time < MAX_DURATION || self.last.is_none();
        if now.writes == 0 {
            (self.trend, continues) = (Trend::Settled, false);
        } else if self.last.is_none_or(|last| self.laps >= 2 * last.laps) {
            let period = Period { laps: self.laps, end: now, swings: self.swings.take() };
            if let Some(before) = self.last.replace(period) {
                continues &=
                    !self.compare(before, period) && now.requests < self.effort.max_requests;
            }
        }
        self.laps += u64::from(continues);
        continues
    }

    /// Sets the trend, and returns whether it is sure enough.
    fn compare(&mut self, before: Period, now: Period) -> bool {
        let trend = match before.swings.zip(now.swings) {
            Some(swings) => match periods_until_full(swings) {
                Some(count) => Trend::Filling(now.end.extended(now.end.since(before.end), count)),
                None => Trend::Settled,
            },
            // Any layer has to reuse its space before it has written so much.
            None if now.end.bytes_written >= self.capacity * 2 => Trend::Settled,
            None => Trend::Unknown,
        };
        let (effort, requests) = (self.effort, now.end.requests);
        match (std::mem::replace(&mut self.trend, trend), trend) {
            (_, Trend::Settled) => now.laps >= effort.min_laps && requests >= effort.min_requests,
            (Trend::Filling(earlier), Trend::Filling(full)) => {
                let difference = earlier.writes.abs_diff(full.writes) as f64 / full.writes as f64;
                difference < AGREEMENT && requests >= effort.extrapolates_after
            }
            (_, Trend::Unknown) => requests >= effort.extrapolates_after,
            _ => false,
        }
    }
}

/// A cache that is filling has a higher peak than before, and no longer drains as far. A higher
/// peak alone is chance.
fn periods_until_full((before, now): ([Swing; 2], [Swing; 2])) -> Option<f64> {
    let growing = before.into_iter().zip(now).filter(|(old, new)| {
        new.peak - old.peak > new.peak * SETTLED_GROWTH && new.floor > old.floor
    });
    growing.map(|(old, new)| (100.0 - new.peak) / (new.peak - old.peak)).min_by(f64::total_cmp)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Plays laps of 1000 writes and one second, after which the cache has these peaks.
    fn outcome(peaks: impl Fn(f64) -> [f64; 2]) -> (u64, Trend) {
        let mut outlook = Outlook::new(Effort::BRIEF, Bytes::gib(1));
        let totals = |laps| Totals {
            time: Time::seconds(laps),
            requests: 1000 * laps,
            writes: 1000 * laps,
            bytes_written: Bytes::mib(laps),
        };
        loop {
            outlook.observe(peaks(outlook.laps as f64));
            if !outlook.continues(totals(outlook.laps)) {
                break;
            }
        }
        (outlook.laps, outlook.trend)
    }

    #[test]
    fn a_cache_that_stops_growing_has_settled_however_full_it_is() {
        assert_eq!(outcome(|laps| [(20.0 * laps).min(90.0), 1.0]), (16, Trend::Settled));
    }

    #[test]
    fn slow_growth_is_extrapolated_though_the_other_limit_is_nearer() {
        let (_, Trend::Filling(full)) = outcome(|laps| [laps / 16.0, 50.0]) else { panic!() };
        assert_eq!((full.time, full.bytes_written), (Time::seconds(1600), Bytes::mib(1600)));
    }
}
