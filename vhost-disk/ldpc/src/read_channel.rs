//! The path of a sector through a drive with zero forcing. Nothing records a sector's zero tail.

use smrlab_scsi::ZeroTail;
use smrlab_units::Seed;

use crate::code::{Code, Sector, sector_of};
use crate::decoder::Decoder;
use crate::matrix::{Codeword, columns_before};
use crate::noise::Samples;
use crate::scrambler::{Scrambler, tail_segments};

/// A stretch with a smaller share of ones is taken for zeros.
const GUESS_THRESHOLD: f64 = 0.1;

pub struct ReadChannel {
    code: Code,
    scrambler: Scrambler,
}

pub struct Reading {
    pub guess: ZeroTail,
    /// It is `None` if no class gave a codeword.
    pub sector: Option<Sector>,
}

impl ReadChannel {
    pub fn new(seed: Seed) -> Self {
        Self {
            code: Code::new(seed.named("code")),
            scrambler: Scrambler::new(seed.named("pattern")),
        }
    }

    pub fn write(&self, mut sector: Sector) -> Codeword {
        self.scrambler.apply(&mut sector);
        self.code.encode(&sector)
    }

    /// Decodes with the zero tail that `samples` seem to have, and on failure with each other one.
    pub fn read(&self, decoder: &mut dyn Decoder, samples: &Samples) -> Reading {
        let guess = guess_tail(samples);
        let others = ZeroTail::ALL.into_iter().rev().filter(|&tail| tail != guess);
        let word = (std::iter::once(guess).chain(others))
            .find_map(|tail| decoder.decode(self.code.matrix(), samples, columns_before(tail)));
        let mut sector = word.as_ref().map(sector_of);
        sector.iter_mut().for_each(|sector| self.scrambler.apply(sector));
        Reading { guess, sector }
    }
}

fn guess_tail(samples: &Samples) -> ZeroTail {
    let zeros = tail_segments().take_while(|(_, columns)| {
        let segment = samples[columns.clone()].as_flattened();
        // A sample of 0 has no sign, and counts as half a one.
        let half_ones: u32 = segment.iter().map(|sample| (1 - sample.signum()) as u32).sum();
        f64::from(half_ones) / 2.0 < GUESS_THRESHOLD * segment.len() as f64
    });
    zeros.last().map_or(ZeroTail::None, |(tail, _)| tail)
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;
    use smrlab_units::Probability;

    use super::*;
    use crate::DecoderKind;
    use crate::matrix::{CIRCULANT, COLUMNS, LAYERS};
    use crate::noise::Noise;

    fn noisy(word: &Codeword, rate: f64) -> Samples {
        let (mut samples, mut rng) =
            ([[0; CIRCULANT]; COLUMNS], Xoshiro256PlusPlus::seed_from_u64(5));
        Noise::new(Probability::new(rate).unwrap()).read(word, &mut rng, &mut samples);
        samples
    }

    /// Without scrambling, all of it would look like a zero tail.
    fn sparse_sector(tail: ZeroTail) -> Sector {
        std::array::from_fn(|column| u64::from(LAYERS + column < columns_before(tail)))
    }

    #[test]
    fn a_sector_of_each_class_is_recognised_and_comes_back() {
        let (channel, mut decoder) = (ReadChannel::new(Seed(1)), DecoderKind::Vector.make());
        for tail in ZeroTail::ALL {
            let word = channel.write(sparse_sector(tail));
            let reading = channel.read(&mut *decoder, &noisy(&word, 0.014));
            assert_eq!((reading.guess, reading.sector), (tail, Some(sparse_sector(tail))));
            let reading = channel.read(&mut *decoder, &noisy(&word, 0.04));
            assert_eq!((reading.guess, reading.sector), (tail, None));
        }
    }

    #[test]
    fn a_tail_that_was_missed_is_forced_in_a_later_attempt() {
        let (channel, mut decoder) = (ReadChannel::new(Seed(1)), DecoderKind::Vector.make());
        // This is too noisy for any shorter tail.
        let mut samples = noisy(&channel.write(sparse_sector(ZeroTail::B1024)), 0.021);
        samples[COLUMNS - 8..].fill([-20; _]);
        let reading = channel.read(&mut *decoder, &samples);
        assert_eq!(reading.guess, ZeroTail::None);
        assert_eq!(reading.sector, Some(sparse_sector(ZeroTail::B1024)));
    }

    #[test]
    fn a_tail_that_was_imagined_is_dropped_in_a_later_attempt() {
        let (channel, mut decoder) = (ReadChannel::new(Seed(1)), DecoderKind::Vector.make());
        // This differs from the pattern in one bit of each word, so it scrambles to nearly zeros.
        let mut sector = sparse_sector(ZeroTail::None);
        channel.scrambler.apply(&mut sector);
        let reading = channel.read(&mut *decoder, &noisy(&channel.write(sector), 0.014));
        assert_eq!((reading.guess, reading.sector), (ZeroTail::B1024, Some(sector)));
    }
}
