//! Finding the write cliff in the times at which writes completed.

use smrlab_units::Time;

/// A fall in the rate by less than this factor is no cliff.
const LEAST_FALL: f64 = 2.0;
/// A conventional drive's volatile cache can take a few hundred writes at once, too.
const LEAST_WRITES_BEFORE: usize = 300;
const LEAST_TIME_BEFORE: Time = Time::millis(500);
const LEAST_WRITES_AFTER: usize = 20;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Cliff {
    /// The writes that completed before it.
    pub writes: u64,
    /// The writes a second before it, and after it.
    pub before: f64,
    pub after: f64,
}

impl Cliff {
    /// `completions` count from the start of the job, and are in order.
    pub fn find(completions: &[Time]) -> Option<Self> {
        let seconds = |index: usize| completions[index].as_seconds_f64();
        // The write at which the drive is furthest ahead of a steady `pace`, in seconds a write.
        let furthest_ahead = |pace: f64| {
            let lead = |index: usize| pace * (index + 1) as f64 - seconds(index);
            (0..completions.len()).max_by(|&a, &b| lead(a).total_cmp(&lead(b)))
        };
        let end = completions.last()?.as_seconds_f64();
        // Against the mean pace, that is at the cliff or in one of the bursts that follow it.
        // Against a pace a little slower than that of the first writes, it is at the first stall.
        let early = furthest_ahead(end / completions.len() as f64)? / 2;
        let last = furthest_ahead(1.5 * seconds(early) / (early + 1) as f64)?;
        let (writes, later) = (last + 1, completions.len() - last - 1);
        let (before, after) = (writes as f64 / seconds(last), later as f64 / (end - seconds(last)));
        let is_long = writes >= LEAST_WRITES_BEFORE && completions[last] >= LEAST_TIME_BEFORE;
        (is_long && later >= LEAST_WRITES_AFTER && before >= LEAST_FALL * after).then_some(Self {
            writes: writes as u64,
            before,
            after,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn find(gaps: impl Iterator<Item = u64>) -> Option<Cliff> {
        let add = |now: &mut Time, gap| {
            *now += Time::micros(gap);
            Some(*now)
        };
        Cliff::find(&gaps.scan(Time::ZERO, add).collect::<Vec<_>>())
    }

    #[test]
    fn the_cliff_is_the_first_stall_though_bursts_follow_it() {
        let batches = (1..=8000).map(|index| if index % 80 == 1 { 32_100 } else { 100 });
        let bursts = (0..2000).map(|index| if index % 400 == 0 { 1_960_100 } else { 100 });
        let cliff = find(batches.chain(bursts)).unwrap();
        assert_eq!(
            (cliff.writes, cliff.before.round(), cliff.after.round()),
            (8000, 2000.0, 200.0)
        );
    }

    #[test]
    fn a_steady_rate_or_a_volatile_cache_that_fills_is_no_cliff() {
        assert_eq!(find((0..5000).map(|index| 4000 + index % 7 * 900)), None);
        assert_eq!(find((0..5000).map(|index| if index < 1000 { 50 } else { 7000 })), None);
        assert_eq!(find((0..5000).map(|_| 0)), None);
        assert_eq!(find(std::iter::empty()), None);
    }
}
