//! Layered offset min-sum decoding, in whole numbers. A positive belief means that a bit is 0.
//!
//! A forced bit is known for certain, so it can never be a check's least reliable one, nor change
//! its parity. Forcing therefore leaves its column out.

mod plain;
mod vector;

use self::plain::PlainDecoder;
use self::vector::{Instructions, VectorDecoder};
use crate::matrix::{COLUMN_WEIGHT, COLUMNS, Codeword, Matrix};
use crate::noise::{MAX_SAMPLE, Samples};

const MAX_ITERATIONS: u32 = 50;
/// Min-sum overrates its messages, so this is taken off each.
const OFFSET: u8 = 1;
const MAX_MESSAGE: u8 = 24;
// A belief is a sample plus its messages. It fits a byte, so no sum is ever clipped.
const _: () = assert!(MAX_SAMPLE as usize + COLUMN_WEIGHT * MAX_MESSAGE as usize <= 127);

/// Which implementation decodes. All give the same bits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecoderKind {
    /// Works on 64 checks at once, with the widest instructions that the processor has.
    #[default]
    Vector,
    /// Works on one bit at a time. It is the reference for the other.
    Plain,
}

impl DecoderKind {
    /// The instructions that it uses on this processor, such as `avx2`.
    pub fn instructions(self) -> &'static str {
        match self {
            Self::Vector => Instructions::widest().name(),
            Self::Plain => "scalar",
        }
    }

    pub(crate) fn make(self) -> Box<dyn Decoder> {
        match self {
            Self::Vector => Box::new(VectorDecoder::new(Instructions::widest())),
            Self::Plain => Box::<PlainDecoder>::default(),
        }
    }
}

pub trait Decoder: Send {
    /// Forgets the last sector, and believes `samples`.
    fn start(&mut self, samples: &Samples);

    /// Updates each layer once, in order. The columns from `columns` on are forced to zero.
    fn iterate(&mut self, matrix: &Matrix, columns: usize);

    /// The likelier value of each bit in `column`.
    fn decide(&self, column: usize) -> u64;

    /// Returns the codeword, or `None` if it finds none.
    fn decode(&mut self, matrix: &Matrix, samples: &Samples, columns: usize) -> Option<Codeword> {
        self.start(samples);
        let mut word = [0; COLUMNS];
        for _ in 0..MAX_ITERATIONS {
            self.iterate(matrix, columns);
            for (column, bits) in word[..columns].iter_mut().enumerate() {
                *bits = self.decide(column);
            }
            if matrix.is_codeword(&word) {
                return Some(word);
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;
    use smrlab_scsi::ZeroTail;
    use smrlab_units::{Probability, Seed};

    use super::*;
    use crate::code::Code;
    use crate::matrix::{CIRCULANT, LAYERS, columns_before};
    use crate::noise::Noise;

    #[test]
    fn every_vector_decoder_gives_the_plain_ones_bits_after_every_iteration() {
        let (code, mut rng) = (Code::new(Seed(3)), Xoshiro256PlusPlus::seed_from_u64(1));
        let mut plain = PlainDecoder::default();
        let mut vectors: Vec<_> = Instructions::available().map(VectorDecoder::new).collect();
        let (mut samples, mut outcomes) = ([[0; CIRCULANT]; COLUMNS], [0; 2]);
        for rate in [1e-6, 0.016, 0.018, 0.02, 0.023, 0.027, 0.3] {
            for columns in ZeroTail::ALL.map(columns_before) {
                let mut sector = std::array::from_fn(|_| rng.next_u64());
                sector[columns - LAYERS..].fill(0);
                let word = code.encode(&sector);
                Noise::new(Probability::new(rate).unwrap()).read(&word, &mut rng, &mut samples);
                let history = |decoder: &mut dyn Decoder| {
                    decoder.start(&samples);
                    let iteration = |_| {
                        decoder.iterate(code.matrix(), columns);
                        (0..columns).map(|column| decoder.decide(column)).collect::<Vec<_>>()
                    };
                    (0..MAX_ITERATIONS).map(iteration).collect::<Vec<_>>()
                };
                let expected = history(&mut plain);
                assert!(vectors.iter_mut().all(|it| history(it) == expected), "{rate}, {columns}");
                outcomes[usize::from(expected.last().unwrap()[..] == word[..columns])] += 1;
            }
        }
        assert!(outcomes.iter().all(|&count| count >= 8), "failures and successes: {outcomes:?}");
    }
}
