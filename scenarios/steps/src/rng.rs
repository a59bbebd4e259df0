//! The random numbers of a workload.

use std::convert::Infallible;

use smrlab_units::{Probability, Seed};

/// A counter-based generator, which gives the same sequence on every machine.
#[derive(Debug, Clone)]
pub(crate) struct Rng {
    seed: Seed,
    made: u64,
}

impl Rng {
    pub fn new(seed: Seed) -> Self {
        Self { seed, made: 0 }
    }

    fn next(&mut self) -> Seed {
        self.made += 1;
        self.seed.with(self.made)
    }

    /// A uniform draw from `0..limit`, or 0 if `limit` is 0.
    pub fn below(&mut self, limit: u64) -> u64 {
        ((u128::from(self.next().0) * u128::from(limit)) >> u64::BITS) as u64
    }

    pub fn index(&mut self, length: usize) -> usize {
        self.below(length as u64) as usize
    }

    pub fn happens(&mut self, probability: Probability) -> bool {
        self.next().happens(probability)
    }

    /// A uniform draw from `0.0..1.0`.
    pub fn fraction(&mut self) -> f64 {
        const STEPS: u64 = 1 << f64::MANTISSA_DIGITS;
        self.below(STEPS) as f64 / STEPS as f64
    }

    /// A draw from the exponential distribution with a mean of 1.
    pub fn exponential(&mut self) -> f64 {
        -libm::log(1.0 - self.fraction())
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.index(last + 1));
        }
    }
}

impl rand::TryRng for Rng {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok(self.next().0 as u32)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.next().0)
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.next().fill(bytes);
        Ok(())
    }
}
