//! Separation by inferred block invalidation time, by Wang et al. (FAST 2022).

use super::{Blocks, Logs};
use crate::format::inode::Attributes;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Logs> = Strategy {
    name: "sepbit",
    about: "Six logs: two for users, by the life of the last version, and four by age when moved",
    make: || Box::new(SepBit { threshold: u64::MAX, lives: Vec::new() }),
};

/// The threshold is renewed after this many segments of log 0 have been reclaimed.
const SAMPLE: usize = 16;

struct SepBit {
    /// The paper's ℓ: the mean life of a segment of log 0.
    threshold: u64,
    /// The lives of those that were reclaimed since it was last renewed.
    lives: Vec<u64>,
}

impl Logs for SepBit {
    fn count(&self) -> u8 {
        6
    }

    fn keeps_history(&self) -> bool {
        true
    }

    fn for_new(&mut self, _: &Attributes, blocks: &mut Blocks) -> u8 {
        if blocks.age.is_some_and(|age| age < self.threshold) { 0 } else { 1 }
    }

    fn for_moved(&mut self, log: u8, blocks: &mut Blocks) -> u8 {
        match blocks.age.unwrap_or(0) {
            _ if log == 0 => 2,
            age if age < self.threshold.saturating_mul(4) => 3,
            age if age < self.threshold.saturating_mul(16) => 4,
            _ => 5,
        }
    }

    fn reclaimed(&mut self, log: u8, life: u64) {
        if log == 0 {
            self.lives.push(life);
        }
        if self.lives.len() == SAMPLE {
            self.threshold = self.lives.drain(..).sum::<u64>() / SAMPLE as u64;
        }
    }
}
