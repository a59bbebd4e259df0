//! The papers' estimates of tail latency, with retries and with a code.

use smrlab_units::{Probability, Time};

use crate::binomial::Binomial;
use crate::{Code, Rates, SECTOR};

/// Chances below this are dropped from a distribution's end.
const NEGLIGIBLE: f64 = 1e-20;

/// Reads of consecutive sectors from a weak drive.
#[derive(Debug, Clone, Copy)]
pub struct ReadWorkload {
    pub sectors: u64,
    /// The soft failure rate of sectors without a zero tail.
    pub rate: Probability,
    pub sector_time: Time,
    pub retry_time: Time,
    /// The share of reads that the reported latency covers.
    pub quantile: Probability,
}

/// One quantile of the latency, in milliseconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct TailLatency {
    /// The latency on a drive that never fails.
    pub sound_ms: f64,
    pub retrying_ms: f64,
    pub coded_ms: f64,
}

impl ReadWorkload {
    /// One long read with no seek: equations 5 to 9 of the coding paper, decoding taken as free.
    pub fn sequential(self, code: Code, zero_tail: usize) -> TailLatency {
        let tails = SECTOR.checked_div(zero_tail).map(|per_sector| per_sector as u64 - 1);
        let data = self.sectors + tails.map_or(0, |tails| self.sectors.div_ceil(tails));
        let whole_groups = data.saturating_sub(1) / code.data();
        let last = data - whole_groups * code.data();
        let (rates, last_parities) = (code.rates(), code.parities_for(last));
        let earlier = repeated(retries(rates, code.length(), code.parities()), whole_groups);

        // The last group's parity is read only if some of its data fails.
        let clean = Binomial { trials: last, chance: rates.first_pass() }.exactly(0);
        let mut decoded = retries(rates, last + last_parities, last_parities);
        decoded[0] -= clean;
        let passed = data + whole_groups * code.parities();
        let cases = [(passed, vec![clean]), (passed + last_parities, decoded)];
        let outcomes = cases.into_iter().flat_map(|(sectors, last)| {
            let counts = (0..).zip(convolved(&earlier, &last));
            counts.map(move |(retries, chance)| (self.millis(sectors, retries), chance))
        });
        self.tails(1, 0.0, self.quantile_of(outcomes))
    }

    /// The last of `depth` queued reads, each within one group and after a seek: equations 3 and 4
    /// of the zero-forcing paper. A read that meets a failure reads its whole group.
    pub fn random(self, code: Code, depth: u64, seek: Time) -> TailLatency {
        let failing = Binomial { trials: self.sectors, chance: code.rates().first_pass() };
        let decoding = Binomial { trials: depth, chance: failing.more_than(0) };
        let seeks = depth as f64 * seek.as_millis_f64();
        let outcomes = decoding.likely().map(|count| {
            let millis = match code.parities() {
                0 => self.millis(depth * self.sectors, count),
                _ => self.millis(count * code.length() + (depth - count) * self.sectors, 0),
            };
            (millis, decoding.exactly(count))
        });
        self.tails(depth, seeks, self.quantile_of(outcomes))
    }

    fn tails(self, reads: u64, seeks_ms: f64, coded_ms: f64) -> TailLatency {
        let failures = Binomial { trials: reads * self.sectors, chance: self.rate.get() };
        let outcome = |count| (self.millis(failures.trials, count), failures.exactly(count));
        TailLatency {
            sound_ms: seeks_ms + self.millis(failures.trials, 0),
            retrying_ms: seeks_ms + self.quantile_of(failures.likely().map(outcome)),
            coded_ms: seeks_ms + coded_ms,
        }
    }

    fn millis(self, sectors: u64, retries: u64) -> f64 {
        sectors as f64 * self.sector_time.as_millis_f64()
            + retries as f64 * self.retry_time.as_millis_f64()
    }

    /// `outcomes` are latencies and their chances. The small chances are summed first.
    fn quantile_of(self, outcomes: impl Iterator<Item = (f64, f64)>) -> f64 {
        let mut outcomes: Vec<_> = outcomes.collect();
        outcomes.sort_by(|one, other| other.0.total_cmp(&one.0));
        let mut slower = 0.0;
        let found = outcomes.iter().find(|(_, chance)| {
            slower += chance;
            slower > 1.0 - self.quantile.get()
        });
        found.or(outcomes.last()).map_or(0.0, |&(millis, _)| millis)
    }
}

/// The chance of each number of retries in one group: one for each failure beyond its parities.
fn retries(rates: Rates, length: u64, parities: u64) -> Vec<f64> {
    let failures = Binomial { trials: length, chance: rates.first_pass() };
    let some = (parities + 1..=*failures.likely().end()).map(|count| failures.exactly(count));
    std::iter::once(1.0 - failures.more_than(parities)).chain(some).collect()
}

/// The distribution of the sum of two counts.
fn convolved(one: &[f64], other: &[f64]) -> Vec<f64> {
    let mut sum = vec![0.0; one.len() + other.len() - 1];
    for (count, chance) in one.iter().enumerate() {
        sum[count..].iter_mut().zip(other).for_each(|(sum, other)| *sum += chance * other);
    }
    sum.truncate(sum.iter().rposition(|&chance| chance > NEGLIGIBLE).unwrap_or(0) + 1);
    sum
}

/// The distribution of the sum of `times` such counts.
fn repeated(mut one: Vec<f64>, mut times: u64) -> Vec<f64> {
    let mut sum = vec![1.0];
    while times > 0 {
        if times % 2 == 1 {
            sum = convolved(&sum, &one);
        }
        (one, times) = (convolved(&one, &one), times / 2);
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::code::tests::soft;

    #[test]
    fn a_code_without_parities_retries_as_often_as_no_code() {
        let reads = ReadWorkload {
            sectors: 10_000,
            rate: soft(5e-3).soft,
            sector_time: Time::micros(33),
            retry_time: Time::millis(20),
            quantile: Probability::new(0.999).unwrap(),
        };
        let tails = reads.sequential(Code::new(255, 0, soft(5e-3)).unwrap(), 0);
        assert_eq!(tails.coded_ms, tails.retrying_ms);
        assert!(tails.coded_ms > tails.sound_ms + 1000.0);
    }
}
