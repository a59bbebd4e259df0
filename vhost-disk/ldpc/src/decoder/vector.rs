//! The decoder that updates a layer's 64 checks at once, a byte for each.
//!
//! Its loops are over whole arrays and have no branches, so the compiler turns them into vector
//! instructions. It is compiled once for each set of those, and one is chosen at run time.

use super::{Decoder, MAX_MESSAGE, OFFSET};
use crate::matrix::{CIRCULANT, COLUMN_WEIGHT, COLUMNS, Circulant, LAYERS, Matrix};
use crate::noise::Samples;

const MAX_LAYER: usize = (COLUMNS * COLUMN_WEIGHT).div_ceil(LAYERS);

/// A set of vector instructions that this processor has.
#[derive(Debug, Clone, Copy)]
pub struct Instructions(Set);

#[derive(Debug, Clone, Copy)]
enum Set {
    /// Those that every processor of the target has, such as SSE2 or NEON.
    Baseline,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

impl Instructions {
    /// The narrowest comes first.
    pub fn available() -> impl Iterator<Item = Self> {
        let sets = [
            (Set::Baseline, true),
            #[cfg(target_arch = "x86_64")]
            (Set::Avx2, is_x86_feature_detected!("avx2")),
            #[cfg(target_arch = "x86_64")]
            (Set::Avx512, is_x86_feature_detected!("avx512bw")),
        ];
        sets.into_iter().filter_map(|(set, is_present)| is_present.then_some(Self(set)))
    }

    pub fn widest() -> Self {
        Self::available().last().unwrap_or(Self(Set::Baseline))
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Set::Baseline => "baseline",
            #[cfg(target_arch = "x86_64")]
            Set::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Set::Avx512 => "avx512",
        }
    }
}

/// A value for each check of a layer, in one cache line.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Lanes([i8; CIRCULANT]);

const ZEROS: Lanes = Lanes([0; CIRCULANT]);

/// A column's beliefs, twice in a row, so that any rotation of them is one load.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Doubled([[i8; CIRCULANT]; 2]);

pub struct VectorDecoder {
    instructions: Instructions,
    beliefs: Vec<Doubled>,
    /// A column is left as the last layer saw it. This is the bit that it then starts with.
    rotations: Vec<usize>,
    /// What each circulant's checks last told its bits, in the order in which they are visited.
    messages: Vec<Lanes>,
}

impl VectorDecoder {
    pub fn new(instructions: Instructions) -> Self {
        Self {
            instructions,
            beliefs: vec![Doubled([ZEROS.0; 2]); COLUMNS],
            rotations: vec![0; COLUMNS],
            messages: vec![ZEROS; COLUMNS * COLUMN_WEIGHT],
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    fn update_layers_avx2(&mut self, matrix: &Matrix, columns: usize) {
        self.update_layers(matrix, columns);
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512bw")]
    fn update_layers_avx512(&mut self, matrix: &Matrix, columns: usize) {
        self.update_layers(matrix, columns);
    }

    #[inline(always)]
    fn update_layers(&mut self, matrix: &Matrix, columns: usize) {
        let (mut rest, mut inputs) = (&mut self.messages[..], [ZEROS; MAX_LAYER]);
        for layer in matrix.layers(columns) {
            let messages;
            (messages, rest) = rest.split_at_mut(layer.len());
            let mut checks = Checks::new();
            for ((circulant, message), input) in layer.iter().zip(&*messages).zip(&mut inputs) {
                let &Circulant { column, shift } = circulant;
                let start = shift.wrapping_sub(self.rotations[column]) % CIRCULANT;
                self.rotations[column] = shift;
                let mut beliefs = ZEROS;
                beliefs
                    .0
                    .copy_from_slice(&self.beliefs[column].0.as_flattened()[start..][..CIRCULANT]);
                *input = checks.receive(beliefs, *message);
            }
            let replies = checks.replies();
            for ((circulant, message), input) in layer.iter().zip(messages).zip(&inputs) {
                let beliefs;
                (*message, beliefs) = replies.to(*input);
                self.beliefs[circulant.column] = Doubled([beliefs.0; 2]);
            }
        }
    }
}

impl Decoder for VectorDecoder {
    fn start(&mut self, samples: &Samples) {
        self.beliefs.iter_mut().zip(samples).for_each(|(beliefs, &it)| *beliefs = Doubled([it; 2]));
        self.rotations.fill(0);
        self.messages.fill(ZEROS);
    }

    fn iterate(&mut self, matrix: &Matrix, columns: usize) {
        match self.instructions.0 {
            Set::Baseline => self.update_layers(matrix, columns),
            // SAFETY: only `Instructions::available` makes this value, after it has detected AVX2.
            #[cfg(target_arch = "x86_64")]
            Set::Avx2 => unsafe { self.update_layers_avx2(matrix, columns) },
            // SAFETY: as above, for AVX-512BW.
            #[cfg(target_arch = "x86_64")]
            Set::Avx512 => unsafe { self.update_layers_avx512(matrix, columns) },
        }
    }

    fn decide(&self, column: usize) -> u64 {
        // The multiplication gathers the sign bits of eight bytes into the top byte.
        let signs = |eight: [i8; 8]| {
            let signs = u64::from_le_bytes(eight.map(i8::cast_unsigned)) & 0x8080_8080_8080_8080;
            (signs.wrapping_mul(0x0002_0408_1020_4081) >> 56) as u8
        };
        let eights = self.beliefs[column].0[0].as_chunks().0;
        let bits = u64::from_le_bytes(std::array::from_fn(|at| signs(eights[at])));
        bits.rotate_left(self.rotations[column] as u32)
    }
}

/// What each check of a layer has heard from its bits.
struct Checks {
    least: [u8; CIRCULANT],
    second: [u8; CIRCULANT],
    /// The sign bit is set if an odd number of the bits seem to be 1.
    parity: [i8; CIRCULANT],
}

/// What each check tells its least reliable bit, and what it tells the others.
struct Replies {
    checks: Checks,
    to_least: [u8; CIRCULANT],
    to_others: [u8; CIRCULANT],
}

impl Checks {
    #[inline(always)]
    fn new() -> Self {
        Self { least: [u8::MAX; _], second: [u8::MAX; _], parity: [0; _] }
    }

    /// Returns the input to the checks: the beliefs without what these checks last added.
    #[inline(always)]
    fn receive(&mut self, beliefs: Lanes, messages: Lanes) -> Lanes {
        let mut inputs = ZEROS;
        for lane in 0..CIRCULANT {
            let input = beliefs.0[lane].wrapping_sub(messages.0[lane]);
            self.second[lane] = self.second[lane].min(self.least[lane].max(input.unsigned_abs()));
            self.least[lane] = self.least[lane].min(input.unsigned_abs());
            self.parity[lane] ^= input;
            inputs.0[lane] = input;
        }
        inputs
    }

    #[inline(always)]
    fn replies(self) -> Replies {
        let (mut to_least, mut to_others) = (self.second, self.least);
        for lane in 0..CIRCULANT {
            to_least[lane] = to_least[lane].saturating_sub(OFFSET).min(MAX_MESSAGE);
            to_others[lane] = to_others[lane].saturating_sub(OFFSET).min(MAX_MESSAGE);
        }
        Replies { checks: self, to_least, to_others }
    }
}

impl Replies {
    /// Returns the messages to the bits that gave `inputs`, and their new beliefs.
    #[inline(always)]
    fn to(&self, inputs: Lanes) -> (Lanes, Lanes) {
        let (mut messages, mut beliefs) = (ZEROS, ZEROS);
        for lane in 0..CIRCULANT {
            let (input, to_least, to_others) =
                (inputs.0[lane], self.to_least[lane], self.to_others[lane]);
            let is_least = input.unsigned_abs() == self.checks.least[lane];
            let size = if is_least { to_least } else { to_others }.cast_signed();
            let is_negative = self.checks.parity[lane] ^ input < 0;
            messages.0[lane] = if is_negative { size.wrapping_neg() } else { size };
            beliefs.0[lane] = input.wrapping_add(messages.0[lane]);
        }
        (messages, beliefs)
    }
}
