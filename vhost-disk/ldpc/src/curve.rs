//! Turns counts of failures into rates with intervals, and extrapolates to rates too low to count.

use serde::Serialize;
use smrlab_scsi::ZeroTail;
use smrlab_units::Probability;
use statrs::distribution::{Binomial, Continuous, ContinuousCDF, Discrete, Normal};

use crate::noise::{amplitude, eb_n0_db};

/// A rate counts as measured only with this many failures.
pub const MIN_FAILURES: u64 = 20;
/// The chance that the true rate lies beyond each end of an interval.
const RISK: f64 = 0.025;
/// The extrapolation continues this many of the lowest measured rates, and needs at least three.
const FITTED_POINTS: usize = 4;

/// What happened to the sectors that were simulated at one raw bit error rate.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tally {
    pub sectors: u64,
    pub failures: u64,
    pub miscorrections: u64,
    pub wrong_guesses: u64,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.sectors += other.sectors;
        self.failures += other.failures;
        self.miscorrections += other.miscorrections;
        self.wrong_guesses += other.wrong_guesses;
    }
}

/// Where a failure rate comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Basis {
    /// At least [`MIN_FAILURES`] sectors failed.
    Measured,
    /// It continues the measured part of the curve, and so knows of no error floor.
    Extrapolated,
    /// Too few sectors failed, and too little of the curve was measured to continue it.
    Unknown,
}

/// The failure rate at one raw bit error rate.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Point {
    pub raw_bit_error_rate: Probability,
    pub eb_n0_db: f64,
    pub failure_rate: Option<f64>,
    pub basis: Basis,
    /// The 95% interval, from counts alone. Where no sector was simulated, it reaches from 0 to the
    /// upper end at the last noisier point where one was.
    pub interval: [f64; 2],
    pub sectors: u64,
    pub failures: u64,
    /// The failures in which the decoder found a codeword, but not the one that was written.
    pub miscorrections: u64,
    /// The sectors whose zero tail was first taken for another.
    pub wrong_guesses: u64,
}

/// The failure rates of sectors with one zero tail.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Curve {
    pub zero_tail: ZeroTail,
    /// The noisiest comes first.
    pub points: Vec<Point>,
}

impl Curve {
    pub(crate) fn new(zero_tail: ZeroTail, tallies: &[(Probability, Tally)]) -> Self {
        let (waterfall, mut ceiling) = (Waterfall::fit(tallies), 1.0);
        let point = |&(raw_bit_error_rate, tally): &(Probability, Tally)| {
            let Tally { sectors, failures, miscorrections, wrong_guesses } = tally;
            let interval = if sectors == 0 { [0.0, ceiling] } else { clopper_pearson(tally) };
            ceiling = interval[1];
            let (failure_rate, basis) = match (measured_rate(tally), &waterfall) {
                (Some(rate), _) => (Some(rate), Basis::Measured),
                (None, Some(waterfall)) => {
                    let rate = waterfall.rate(raw_bit_error_rate).min(ceiling);
                    (Some(rate), Basis::Extrapolated)
                }
                (None, None) => (None, Basis::Unknown),
            };
            Point {
                raw_bit_error_rate,
                eb_n0_db: eb_n0_db(amplitude(raw_bit_error_rate)),
                failure_rate,
                basis,
                interval,
                sectors,
                failures,
                miscorrections,
                wrong_guesses,
            }
        };
        Self { zero_tail, points: tallies.iter().map(point).collect() }
    }

    /// The Eb/N0 at which sectors fail at `rate`, if that lies between two measured points.
    pub fn eb_n0_db_at(&self, rate: Probability) -> Option<f64> {
        let measured = |it: &Point| it.failure_rate.filter(|_| it.basis == Basis::Measured);
        self.points.windows(2).find_map(|pair| {
            let (above, below) = (measured(&pair[0])?, measured(&pair[1])?);
            let share = (above / rate.get()).ln() / (above / below).ln();
            (above > rate.get() && rate.get() >= below)
                .then(|| pair[0].eb_n0_db + share * (pair[1].eb_n0_db - pair[0].eb_n0_db))
        })
    }
}

fn measured_rate(Tally { sectors, failures, .. }: Tally) -> Option<f64> {
    (failures >= MIN_FAILURES).then(|| failures as f64 / sectors as f64)
}

/// It bisects, because the beta quantile of `statrs` may never return for a very large count.
fn clopper_pearson(Tally { sectors, failures, .. }: Tally) -> [f64; 2] {
    let rate_at_which = |at_most: u64, chance: f64| {
        let (mut low, mut high) = (0.0, 1.0);
        for _ in 0..80 {
            let rate = f64::midpoint(low, high);
            let Ok(counts) = Binomial::new(rate, sectors) else { break };
            let found: f64 = (0..=at_most).map(|count| counts.pmf(count)).sum();
            *if found > chance { &mut low } else { &mut high } = rate;
        }
        high
    };
    let lower = failures.checked_sub(1).map_or(0.0, |fewer| rate_at_which(fewer, 1.0 - RISK));
    [lower, rate_at_which(failures, RISK)]
}

/// The usual model of a long code's steep part: a sector fails if its own noise, which varies
/// normally, passes the decoder's threshold. The rate's probit is then linear in the amplitude.
struct Waterfall {
    amplitude: f64,
    probit: f64,
    slope: f64,
}

impl Waterfall {
    /// Least squares, with each point weighted by the inverse of its probit's variance.
    fn fit(tallies: &[(Probability, Tally)]) -> Option<Self> {
        let normal = Normal::standard();
        let usable = tallies.iter().rev().filter_map(|&(raw, tally)| {
            let rate = measured_rate(tally).filter(|&rate| rate < 0.9)?;
            let probit = normal.inverse_cdf(rate);
            let weight = tally.sectors as f64 * normal.pdf(probit).powi(2) / (rate * (1.0 - rate));
            Some((amplitude(raw), probit, weight))
        });
        let points: Vec<_> = usable.take(FITTED_POINTS).collect();
        let sum = |term: &dyn Fn(f64, f64) -> f64| -> f64 {
            points.iter().map(|&(x, y, weight)| weight * term(x, y)).sum()
        };
        let total = sum(&|_, _| 1.0);
        let (amplitude, probit) = (sum(&|x, _| x) / total, sum(&|_, y| y) / total);
        let spread = sum(&|x, _| (x - amplitude).powi(2));
        let slope = sum(&|x, y| (x - amplitude) * (y - probit)) / spread;
        // Points that lie too close together give a slope that is mostly chance.
        let is_known = points.len() >= 3 && -slope * spread.sqrt() > 5.0;
        is_known.then_some(Self { amplitude, probit, slope })
    }

    fn rate(&self, raw_bit_error_rate: Probability) -> f64 {
        let distance = amplitude(raw_bit_error_rate) - self.amplitude;
        Normal::standard().cdf(self.probit + self.slope * distance)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn curve(counts: &[(f64, u64, u64)]) -> Curve {
        let tally = |&(raw, failures, sectors)| {
            (Probability::new(raw).unwrap(), Tally { sectors, failures, ..Tally::default() })
        };
        Curve::new(ZeroTail::None, &counts.iter().map(tally).collect::<Vec<_>>())
    }

    #[test]
    fn intervals_are_the_exact_binomial_ones() {
        for (failures, sectors, expected) in [
            (20, 100, [0.126_656, 0.291_843]),
            (20, 1_000_000_000, [1.221_652e-8, 3.088_838e-8]),
            (0, 1_000_000, [0.0, 3.688_873e-6]),
            (64, 64, [0.943_991, 1.0]),
        ] {
            let found = curve(&[(0.02, failures, sectors)]).points[0].interval;
            let is_near = |end: usize| (found[end] - expected[end]).abs() <= 1e-4 * expected[end];
            assert!(is_near(0) && is_near(1), "{failures} of {sectors}: {found:?}");
        }
    }

    #[test]
    fn a_waterfall_is_continued_and_marked() {
        // Amplitudes of 2.0, 2.1 and so on, and probits of 0, -1 and so on.
        let Curve { points, .. } = curve(&[
            (0.022_750_1, 5000, 10_000),
            (0.017_864_4, 1587, 10_000),
            (0.013_903_4, 228, 10_000),
            (0.010_724_1, 19, 10_000),
            (0.008_197_5, 0, 0),
        ]);
        let bases: Vec<_> = points.iter().map(|point| point.basis).collect();
        assert_eq!(bases[2..], [Basis::Measured, Basis::Extrapolated, Basis::Extrapolated]);
        for (point, expected) in points[3..].iter().zip([1.350e-3, 3.167e-5]) {
            assert!((point.failure_rate.unwrap() / expected - 1.0).abs() < 0.01, "{point:?}");
        }
        assert_eq!(points[4].interval, [0.0, points[3].interval[1]]);
    }

    #[test]
    fn too_little_of_a_curve_is_not_continued() {
        let too_few = [(0.03, 64, 64), (0.02, 50, 100), (0.019, 20, 400), (0.01, 0, 400)];
        let too_close = [(0.02, 52, 100), (0.01999, 50, 100), (0.01998, 45, 100), (0.01, 0, 400)];
        for counts in [too_few, too_close] {
            let last = curve(&counts).points[3];
            assert_eq!((last.basis, last.failure_rate), (Basis::Unknown, None));
        }
    }

    #[test]
    fn a_crossing_lies_only_between_measured_points() {
        let curve = curve(&[(0.02, 100, 1000), (0.019, 100, 100_000), (0.018, 1, 100_000)]);
        let at = |rate| curve.eb_n0_db_at(Probability::new(rate).unwrap());
        let middle = curve.points[0].eb_n0_db.midpoint(curve.points[1].eb_n0_db);
        assert!((at(1e-2).unwrap() - middle).abs() < 1e-9);
        assert_eq!((at(0.5), at(1e-4)), (None, None));
    }
}
