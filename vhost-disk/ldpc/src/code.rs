//! The code, and its systematic encoder.
//!
//! A sum of circulants is a polynomial modulo x⁶⁴ + 1, held in a `u64`. The parity is the data's
//! syndrome times the inverse of the parity columns, a small matrix of such polynomials.

use smrlab_units::Seed;

use crate::matrix::{
    COLUMN_WEIGHT, COLUMNS, Codeword, DATA_COLUMNS, LAYERS, Matrix, MatrixBuilder,
};

pub type Sector = [u64; DATA_COLUMNS];
type Square = [[u64; LAYERS]; LAYERS];

pub struct Code {
    matrix: Matrix,
    parity_inverse: Square,
}

impl Code {
    pub fn new(seed: Seed) -> Self {
        let invertible = (0..).find_map(|attempt| {
            let mut builder = MatrixBuilder::new(seed.with(attempt));
            // If every column had an even weight, the layers would add up to zero.
            builder.add_column(COLUMN_WEIGHT - 1);
            (1..LAYERS).for_each(|_| builder.add_column(COLUMN_WEIGHT));
            invert(parity_columns(builder.matrix())).map(|inverse| (builder, inverse))
        });
        let (mut builder, parity_inverse) = invertible.expect("the attempts never run out");
        (0..DATA_COLUMNS).for_each(|_| builder.add_column(COLUMN_WEIGHT));
        Self { matrix: builder.matrix().clone(), parity_inverse }
    }

    pub fn matrix(&self) -> &Matrix {
        &self.matrix
    }

    pub fn encode(&self, sector: &Sector) -> Codeword {
        let mut word = [0; COLUMNS];
        word[LAYERS..].copy_from_slice(sector);
        let mut parity = [0; LAYERS];
        for (layer, failed) in self.matrix.syndrome(&word).enumerate() {
            let failed = Multiplier::new(failed);
            for (parity, row) in parity.iter_mut().zip(&self.parity_inverse) {
                *parity ^= failed.times(row[layer]);
            }
        }
        word[..LAYERS].copy_from_slice(&parity);
        word
    }
}

pub fn sector_of(word: &Codeword) -> Sector {
    std::array::from_fn(|column| word[LAYERS + column])
}

/// The products of one polynomial with all those of four bits.
struct Multiplier([u64; 16]);

impl Multiplier {
    fn new(polynomial: u64) -> Self {
        let mut products = [0; 16];
        for bits in 1..16_usize {
            products[bits] =
                products[bits & (bits - 1)] ^ polynomial.rotate_left(bits.trailing_zeros());
        }
        Self(products)
    }

    fn times(&self, other: u64) -> u64 {
        let part = |at: u32| self.0[(other >> at) as usize % 16].rotate_left(at);
        (0..16).fold(0, |product, digit| product ^ part(4 * digit))
    }
}

fn parity_columns(matrix: &Matrix) -> Square {
    let mut square = [[0; LAYERS]; LAYERS];
    for (row, layer) in square.iter_mut().zip(matrix.layers(LAYERS)) {
        layer.iter().for_each(|it| row[it.column] = 1_u64.rotate_right(it.shift as u32));
    }
    square
}

/// Gauss-Jordan elimination. A polynomial has an inverse if it has an odd number of terms, and its
/// 64th power is then 1.
fn invert(mut square: Square) -> Option<Square> {
    let mut inverse: Square =
        std::array::from_fn(|row| std::array::from_fn(|column| u64::from(row == column)));
    for column in 0..LAYERS {
        let pivot = (column..LAYERS).find(|&row| square[row][column].count_ones() % 2 == 1)?;
        let leading = Multiplier::new(square[pivot][column]);
        let scale = Multiplier::new((0..63).fold(1, |power, _| leading.times(power)));
        square.swap(column, pivot);
        let factors = square.map(|row| Multiplier::new(row[column]));
        inverse.swap(column, pivot);
        for side in [&mut square, &mut inverse] {
            let scaled = side[column].map(|entry| scale.times(entry));
            for (row, factor) in side.iter_mut().zip(&factors) {
                row.iter_mut().zip(scaled).for_each(|(entry, it)| *entry ^= factor.times(it));
            }
            side[column] = scaled;
        }
    }
    Some(inverse)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use smrlab_scsi::ZeroTail;

    use super::*;
    use crate::matrix::{CIRCULANT, columns_before};
    use crate::{CODEWORD_BITS, DATA_BITS};

    #[test]
    fn the_rate_is_nine_tenths() {
        assert_eq!((DATA_BITS, CODEWORD_BITS), (32_768, 36_416));
    }

    #[test]
    fn a_codeword_holds_its_sector_and_passes_every_check() {
        for seed in (0..8).map(Seed) {
            let code = Code::new(seed);
            let sector = std::array::from_fn(|column| seed.with(column as u64).0);
            let mut word = code.encode(&sector);
            assert_eq!(sector_of(&word), sector);
            assert!(code.matrix.is_codeword(&word));
            word[300] ^= 1 << 17;
            assert_eq!(code.matrix.syndrome(&word).map(u64::count_ones).sum::<u32>(), 4);
        }
    }

    #[test]
    fn the_seed_decides_the_code() {
        let [one, same, other] = [1, 1, 2].map(|seed| Code::new(Seed(seed)).matrix);
        assert!(one == same && one != other);
    }

    #[test]
    fn no_two_checks_share_two_bits() {
        for seed in (0..3).map(Seed) {
            let mut checks_on = vec![Vec::new(); CODEWORD_BITS];
            for (layer, circulants) in Code::new(seed).matrix.layers(COLUMNS).enumerate() {
                for (check, it) in
                    (0..CIRCULANT).flat_map(|at| circulants.iter().map(move |it| (at, it)))
                {
                    let bit = it.column * CIRCULANT + (check + it.shift) % CIRCULANT;
                    checks_on[bit].push(layer * CIRCULANT + check);
                }
            }
            let mut pairs = HashSet::new();
            for checks in checks_on {
                for (at, &one) in checks.iter().enumerate() {
                    assert!(checks[..at].iter().all(|&other| pairs.insert((one, other))));
                }
            }
        }
    }

    #[test]
    fn a_zero_tail_shortens_all_checks_alike() {
        let code = Code::new(Seed(1));
        for tail in ZeroTail::ALL {
            let lengths = || code.matrix.layers(columns_before(tail)).map(<[_]>::len);
            assert!(lengths().max().unwrap() - lengths().min().unwrap() <= 1, "{tail:?}");
        }
    }
}
