//! The medium: each bit is written as ±1, and read with white Gaussian noise by a 6-bit converter.

use rand::Rng;
use smrlab_units::Probability;
use statrs::distribution::{ContinuousCDF, Normal};

use crate::matrix::{CIRCULANT, COLUMNS, Codeword};
use crate::{CODEWORD_BITS, DATA_BITS};

/// What the converter reads for a 0 without noise. A 1 gives the negative.
const GAIN: f64 = 20.0;
pub const MAX_SAMPLE: i8 = 31;

/// The first bits of a random draw, which nearly always decide its sample.
const PREFIX_BITS: u32 = 12;
const UNDECIDED: i8 = i8::MIN;

/// A sample for each bit of a codeword.
pub type Samples = [[i8; CIRCULANT]; COLUMNS];

/// The signal's amplitude, in standard deviations of the noise that gives this rate of wrong signs.
pub fn amplitude(raw_bit_error_rate: Probability) -> f64 {
    -Normal::standard().inverse_cdf(raw_bit_error_rate.get())
}

/// The energy of a data bit over the density of the noise, in dB. A zero tail counts as data.
pub fn eb_n0_db(amplitude: f64) -> f64 {
    10.0 * (amplitude * amplitude / 2.0 * CODEWORD_BITS as f64 / DATA_BITS as f64).log10()
}

/// Draws each sample straight from the distribution that adding noise and rounding gives. Drawing
/// the noise itself would take longer than decoding.
pub struct Noise {
    /// For each sample but the highest, the draws below this give it or a lower one.
    bounds: Vec<u64>,
    by_prefix: [i8; 1 << PREFIX_BITS],
}

impl Noise {
    pub fn new(raw_bit_error_rate: Probability) -> Self {
        let amplitude = amplitude(raw_bit_error_rate);
        let bound = |sample: i8| {
            let noise = (f64::from(sample) + 0.5) / GAIN - 1.0;
            (Normal::standard().cdf(noise * amplitude) * u64::MAX as f64) as u64
        };
        let bounds: Vec<_> = (-MAX_SAMPLE..MAX_SAMPLE).map(bound).collect();
        let by_prefix = std::array::from_fn(|prefix| {
            let [lowest, highest] = [0, u64::MAX].map(|rest| sample(&bounds, prefix, rest));
            if lowest == highest { lowest } else { UNDECIDED }
        });
        Self { bounds, by_prefix }
    }

    pub fn read(&self, word: &Codeword, rng: &mut impl Rng, samples: &mut Samples) {
        for (&bits, column) in word.iter().zip(samples) {
            for four in column.as_chunks_mut::<4>().0 {
                let mut draw = rng.next_u64();
                for value in four {
                    let prefix = draw as usize % self.by_prefix.len();
                    *value = match self.by_prefix[prefix] {
                        UNDECIDED => sample(&self.bounds, prefix, rng.next_u64()),
                        decided => decided,
                    };
                    draw >>= PREFIX_BITS;
                }
            }
            // The noise is symmetric, so the samples of a 1 are those of a 0, negated.
            for (eight, byte) in column.as_chunks_mut::<8>().0.iter_mut().zip(bits.to_le_bytes()) {
                for (bit, value) in eight.iter_mut().enumerate() {
                    *value = if byte & 1 << bit == 0 { *value } else { value.wrapping_neg() };
                }
            }
        }
    }
}

fn sample(bounds: &[u64], prefix: usize, rest: u64) -> i8 {
    let draw = (prefix as u64) << (u64::BITS - PREFIX_BITS) | rest >> PREFIX_BITS;
    bounds.partition_point(|&bound| bound <= draw) as i8 - MAX_SAMPLE
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, StandardNormal};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn a_raw_bit_error_rate_has_its_textbook_signal_to_noise_ratio() {
        // Uncoded BPSK needs 6.79 dB for 1e-3, and the parity costs 0.46 dB.
        let amplitude = amplitude(Probability::new(1e-3).unwrap());
        assert!((amplitude - 3.0902).abs() < 1e-4);
        assert!((eb_n0_db(amplitude) - 7.248).abs() < 1e-3);
    }

    #[test]
    fn samples_are_distributed_as_if_gaussian_noise_had_been_added() {
        let (rate, mut rng) =
            (Probability::new(0.02).unwrap(), Xoshiro256PlusPlus::seed_from_u64(1));
        let (noise, deviation) = (Noise::new(rate), 1.0 / amplitude(rate));
        let (mut samples, mut counts) = ([[0; CIRCULANT]; COLUMNS], [[0.0_f64; 2]; 63]);
        for _ in 0..100 {
            let word = std::array::from_fn(|_| rng.next_u64());
            noise.read(&word, &mut rng, &mut samples);
            for (bit, &drawn) in samples.as_flattened().iter().enumerate() {
                let sign = if word[bit / 64] >> (bit % 64) & 1 == 0 { 1 } else { -1 };
                let gaussian: f64 = StandardNormal.sample(&mut rng);
                let added = ((GAIN * (1.0 + deviation * gaussian)).round() as i8).clamp(-31, 31);
                counts[(sign * drawn + 31) as usize][0] += 1.0;
                counts[(added + 31) as usize][1] += 1.0;
            }
        }
        for (level, [drawn, added]) in counts.into_iter().enumerate() {
            assert!((drawn - added).abs() <= 4.5 * (drawn + added).sqrt(), "level {level}");
        }
    }
}
