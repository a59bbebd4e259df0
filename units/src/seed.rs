//! Seeds. A draw is a hash of a seed and of keys such as a sector's address, so its result does not
//! depend on the order in which draws are made.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Probability;

/// A source of repeatable draws. Derive a seed for each purpose with [`Seed::with`], then draw.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[schemars(description = "A seed: the same one gives the same random draws.")]
pub struct Seed(pub u64);

impl Seed {
    /// An independent seed for each `key`.
    #[must_use]
    pub const fn with(self, key: u64) -> Self {
        Self(mix(mix(self.0) ^ key))
    }

    /// An independent seed for each `name`.
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        name.bytes().fold(self.with(name.len() as u64), |seed, byte| seed.with(byte.into()))
    }

    /// True for a fraction `probability` of all seeds.
    pub fn happens(self, probability: Probability) -> bool {
        const STEPS: u64 = 1 << f64::MANTISSA_DIGITS;
        ((mix(self.0) % STEPS) as f64) < probability.get() * STEPS as f64
    }

    /// Fills `buffer` with pseudo-random bytes that depend only on the seed.
    pub fn fill(self, buffer: &mut [u8]) {
        let mut words = (0..).map(|index| self.with(index).0.to_le_bytes());
        let (whole, rest) = buffer.as_chunks_mut();
        for (chunk, word) in whole.iter_mut().zip(&mut words) {
            *chunk = word;
        }
        for (byte, value) in rest.iter_mut().zip(words.flatten()) {
            *byte = value;
        }
    }
}

/// One SplitMix64 step. It is spelled out because stored results depend on it never changing.
const fn mix(state: u64) -> u64 {
    let mut bits = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mixing_matches_splitmix64() {
        assert_eq!(mix(0), 0xe220_a839_7b1d_cdaf);
    }

    #[test]
    fn draws_happen_at_their_rate() {
        let hits = |rate| (0..100_000).filter(|&key| Seed(1).with(key).happens(rate)).count();
        assert_eq!(hits(Probability::NEVER), 0);
        assert_eq!(hits(Probability::ALWAYS), 100_000);
        assert!((900..1100).contains(&hits(Probability::new(0.01).unwrap())));
    }

    #[test]
    fn a_short_fill_is_the_start_of_a_long_one() {
        let (mut short, mut long) = ([0; 13], [0; 32]);
        Seed(7).fill(&mut short);
        Seed(7).fill(&mut long);
        assert_eq!(short, long[..13]);
        assert_ne!(long[..8], long[8..16]);
    }
}
