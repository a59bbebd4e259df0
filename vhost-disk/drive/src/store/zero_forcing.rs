//! Per-sector zero forcing: how the drive knows a sector's zero tail, and what it gains by it.

use smrlab_scsi::{SoftRates, ZeroTail};
use smrlab_units::Probability;

use crate::{TailRates, WeakSectors};

/// A zero tail of this many bytes squares the failure rate. It is a fit to the paper's figures.
const BYTES_TO_SQUARE: f64 = 192.0;
/// No draw is this fine.
const NEGLIGIBLE: f64 = 1e-18;

/// The rate for each tail, where a plain sector fails at `plain`.
pub(super) fn soft_rates(plain: Probability, table: &[TailRates]) -> SoftRates {
    SoftRates::from_fn(|tail| {
        let fitted = 1.0 + tail.bytes().0 as f64 / BYTES_TO_SQUARE;
        let exponent = tabled_exponent(plain, tail, table).unwrap_or(fitted);
        Probability::new(libm::pow(plain.get(), exponent)).unwrap_or(plain)
    })
}

/// Between two rows the exponent moves with the logarithm of the rate. Past them it stays.
fn tabled_exponent(plain: Probability, tail: ZeroTail, table: &[TailRates]) -> Option<f64> {
    let point = |row: &TailRates| {
        let log = libm::log(row.plain.get());
        (log, libm::log(row.of(tail).get().max(f64::MIN_POSITIVE)) / log)
    };
    let order = |a: &&TailRates, b: &&TailRates| a.plain.get().total_cmp(&b.plain.get());
    let lower = table.iter().filter(|row| row.plain <= plain).max_by(order).map(point);
    let upper = table.iter().filter(|row| row.plain > plain).min_by(order).map(point);
    match (lower, upper) {
        (Some((from, low)), Some((to, high))) => {
            Some(low + (high - low) * (libm::log(plain.get()) - from) / (to - from))
        }
        _ => lower.or(upper).map(|(_, exponent)| exponent),
    }
}

/// For each class, the chance that one pass takes it for another.
///
/// The drive calls a stretch zero if its share of ones is below the threshold. It errs if noise
/// lifts the true tail above that, or if the scrambled bytes before the tail fall below it.
pub(super) fn wrong_guess_rates(weak: &WeakSectors) -> SoftRates {
    let bits = |tail: ZeroTail| tail.bytes().0 * 8;
    let least_ones = |bits: u64| (bits as f64 * weak.guess_threshold.get()).ceil() as u64;
    SoftRates::from_fn(|tail| {
        let noise = weak.raw_bit_error_rate.get();
        let missed = match bits(tail) {
            0 => 0.0,
            bits => binomial(bits, least_ones(bits)..bits + 1, noise),
        };
        let imagined = ZeroTail::ALL.iter().find(|&&longer| longer > tail).map_or(0.0, |&longer| {
            let scrambled = bits(longer) - bits(tail);
            binomial(scrambled, 0..least_ones(scrambled), 0.5)
        });
        let chance = missed + imagined - missed * imagined;
        let felt = if chance < NEGLIGIBLE { 0.0 } else { chance };
        Probability::new(felt).unwrap_or(Probability::ALWAYS)
    })
}

/// The chance that the number of ones among `bits` is one of `counts`.
fn binomial(bits: u64, counts: std::ops::Range<u64>, chance: f64) -> f64 {
    let log_factorial = |count: u64| libm::lgamma(count as f64 + 1.0);
    let log_power =
        |base, power: u64| if power == 0 { 0.0 } else { power as f64 * libm::log(base) };
    let term = |ones: u64| {
        let ways = log_factorial(bits) - log_factorial(ones) - log_factorial(bits - ones);
        libm::exp(ways + log_power(chance, ones) + log_power(1.0 - chance, bits - ones))
    };
    counts.map(term).sum::<f64>().min(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chance(value: f64) -> Probability {
        Probability::new(value).unwrap()
    }

    #[test]
    fn the_fit_gives_its_powers() {
        let rates = soft_rates(chance(1e-3), &[]);
        for (tail, power) in ZeroTail::ALL.into_iter().zip([-3.0, -7.0, -11.0, -19.0]) {
            assert!((rates.of(tail).get().log10() - power).abs() < 1e-9, "{tail:?}");
        }
    }

    #[test]
    fn a_table_is_met_at_its_rows_and_followed_between_them() {
        let row = |plain, tail| TailRates {
            plain: chance(plain),
            tail_256: chance(tail),
            tail_512: chance(tail),
            tail_1024: chance(0.0),
        };
        let table = [row(1e-2, 1e-4), row(1e-4, 1e-16)];
        for (plain, power) in [(1e-2, -4.0), (1e-4, -16.0), (1e-3, -9.0), (1e-1, -2.0)] {
            let rate = soft_rates(chance(plain), &table).of(ZeroTail::B256);
            assert!((rate.get().log10() - power).abs() < 1e-9, "{plain}");
        }
    }

    #[test]
    fn binomial_sums_are_exact() {
        assert!((binomial(4, 3..5, 0.5) - 5.0 / 16.0).abs() < 1e-12);
        assert_eq!((binomial(8, 0..1, 0.0), binomial(8, 1..9, 0.0)), (1.0, 0.0));
    }
}
