//! A workload's random choices.

use smrlab_units::{Probability, Seed};

/// A series of draws that is the same on every machine.
#[derive(Debug, Clone)]
pub(crate) struct Draws {
    seed: Seed,
    made: u64,
}

impl Draws {
    pub fn new(seed: Seed) -> Self {
        Self { seed, made: 0 }
    }

    fn next(&mut self) -> Seed {
        self.made += 1;
        self.seed.with(self.made)
    }

    /// Any of `0..limit`, or 0 if there is none.
    pub fn below(&mut self, limit: u64) -> u64 {
        ((u128::from(self.next().0) * u128::from(limit)) >> u64::BITS) as u64
    }

    pub fn index(&mut self, length: usize) -> usize {
        self.below(length as u64) as usize
    }

    pub fn happens(&mut self, probability: Probability) -> bool {
        self.next().happens(probability)
    }

    /// From 0 up to, but never, 1.
    pub fn fraction(&mut self) -> f64 {
        const STEPS: u64 = 1 << f64::MANTISSA_DIGITS;
        self.below(STEPS) as f64 / STEPS as f64
    }

    /// With a mean of 1.
    pub fn exponential(&mut self) -> f64 {
        -libm::log(1.0 - self.fraction())
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.index(last + 1));
        }
    }
}
