//! How many of some sectors fail, when each does so independently.

use std::ops::RangeInclusive;

use libm::{exp, lgamma, log, log1p, sqrt};

#[derive(Debug, Clone, Copy)]
pub struct Binomial {
    pub trials: u64,
    pub chance: f64,
}

impl Binomial {
    pub fn exactly(self, count: u64) -> f64 {
        let Self { trials, chance } = self;
        if chance <= 0.0 || chance >= 1.0 {
            return f64::from(count == if chance <= 0.0 { 0 } else { trials });
        }
        let Some(others) = trials.checked_sub(count) else { return 0.0 };
        let log_factorial = |number: u64| lgamma(number as f64 + 1.0);
        let log_ways = log_factorial(trials) - log_factorial(count) - log_factorial(others);
        exp(log_ways + count as f64 * log(chance) + others as f64 * log1p(-chance))
    }

    /// The counts outside this are together less likely than 1e-20.
    pub fn likely(self) -> RangeInclusive<u64> {
        let mean = self.trials as f64 * self.chance;
        let reach = 12.0 * sqrt(mean * (1.0 - self.chance)) + 40.0;
        (mean - reach) as u64..=self.trials.min((mean + reach) as u64)
    }

    /// This sums the tail directly, because one minus the rest would round a chance of 1e-12 away.
    pub fn more_than(self, count: u64) -> f64 {
        let counts = self.likely().rev().take_while(|&failures| failures > count);
        counts.fold(0.0, |sum, failures| sum + self.exactly(failures))
    }
}
