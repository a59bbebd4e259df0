//! Scrambles all of a sector but its zero tail, so that nothing else looks like one through noise.

use std::ops::Range;

use smrlab_scsi::ZeroTail;
use smrlab_units::Seed;

use crate::code::Sector;
use crate::matrix::{LAYERS, columns_before};

/// Each zero tail, shortest first, with the codeword's columns that it adds to the one before.
pub fn tail_segments() -> impl Iterator<Item = (ZeroTail, Range<usize>)> {
    let pairs = ZeroTail::ALL.into_iter().zip(ZeroTail::ALL.into_iter().skip(1));
    pairs.map(|(shorter, tail)| (tail, columns_before(tail)..columns_before(shorter)))
}

pub struct Scrambler {
    pattern: Sector,
}

impl Scrambler {
    pub fn new(seed: Seed) -> Self {
        Self { pattern: std::array::from_fn(|column| seed.with(column as u64).0) }
    }

    /// Scrambles a sector, or unscrambles one: it is its own inverse.
    pub fn apply(&self, sector: &mut Sector) {
        let mut end = sector.len();
        for (_, columns) in tail_segments() {
            let segment = columns.start - LAYERS..columns.end - LAYERS;
            if sector[segment.clone()].iter().all(|&word| word == 0) {
                end = segment.start;
                continue;
            }
            // Data that equals the pattern would turn into zeros, and be read back as a zero tail.
            if sector[segment.clone()] == self.pattern[segment.clone()] {
                end = segment.start;
            }
            break;
        }
        sector[..end].iter_mut().zip(&self.pattern).for_each(|(word, pattern)| *word ^= pattern);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn zero_bytes_at_end(sector: &Sector) -> usize {
        8 * sector.iter().rev().take_while(|&&word| word == 0).count()
    }

    #[test]
    fn only_the_zeros_of_a_whole_tail_survive() {
        let scrambler = Scrambler::new(Seed(1));
        for (zeros, kept) in [(0, 0), (248, 0), (256, 256), (1016, 512), (1024, 1024), (4096, 1024)]
        {
            let mut original = [1; _];
            original[(4096 - zeros) / 8..].fill(0);
            let mut sector = original;
            scrambler.apply(&mut sector);
            assert_eq!(zero_bytes_at_end(&sector), kept);
            let ones: u32 = sector.iter().map(|word| word.count_ones()).sum();
            assert!((f64::from(ones) / (8 * (4096 - kept)) as f64 - 0.5).abs() < 0.02);
            scrambler.apply(&mut sector);
            assert_eq!(sector, original);
        }
    }

    #[test]
    fn data_that_equals_the_pattern_is_not_taken_for_a_zero_tail() {
        let scrambler = Scrambler::new(Seed(1));
        for zeros in [0, 256, 512] {
            let mut original = scrambler.pattern;
            original[(4096 - zeros) / 8..].fill(0);
            let mut sector = original;
            scrambler.apply(&mut sector);
            assert_eq!(zero_bytes_at_end(&sector), zeros);
            scrambler.apply(&mut sector);
            assert_eq!(sector, original);
        }
    }
}
