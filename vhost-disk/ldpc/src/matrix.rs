//! The parity-check matrix of a quasi-cyclic code, built from a seed.
//!
//! It is a grid of 64 × 64 blocks, each either zero or a rotated identity matrix (a circulant). So
//! a column of the grid is one `u64` of the codeword, and a row, or layer, is 64 checks that share
//! no bit. The parity columns come first, which puts a sector's zero tail at the very end.

use smrlab_scsi::ZeroTail;
use smrlab_units::Seed;

pub const CIRCULANT: usize = u64::BITS as usize;
pub const DATA_COLUMNS: usize = 4096 / size_of::<u64>();
/// This is the count that brings the rate nearest to 0.9.
pub const LAYERS: usize = 57;
pub const COLUMNS: usize = LAYERS + DATA_COLUMNS;
/// The checks on each bit. Three give an error floor, and more need a cleaner channel.
pub const COLUMN_WEIGHT: usize = 4;

pub type Codeword = [u64; COLUMNS];

/// The columns before `tail`.
pub fn columns_before(tail: ZeroTail) -> usize {
    COLUMNS - tail.bytes().as_usize() / size_of::<u64>()
}

/// Check i of its layer covers bit (i + `shift`) mod 64 of `column`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Circulant {
    pub column: usize,
    pub shift: usize,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Matrix {
    /// Each is in order of column.
    layers: Vec<Vec<Circulant>>,
}

impl Matrix {
    /// The circulants of each layer that lie in the first `columns`.
    pub fn layers(&self, columns: usize) -> impl Iterator<Item = &[Circulant]> {
        let layers = self.layers.iter();
        layers.map(move |layer| &layer[..layer.partition_point(|it| it.column < columns)])
    }

    /// For each layer, a bit for each check that `word` fails.
    pub fn syndrome(&self, word: &Codeword) -> impl Iterator<Item = u64> {
        self.layers(COLUMNS).map(|layer| {
            layer.iter().fold(0, |sum, it| sum ^ word[it.column].rotate_right(it.shift as u32))
        })
    }

    pub fn is_codeword(&self, word: &Codeword) -> bool {
        self.syndrome(word).all(|failed| failed == 0)
    }
}

/// Adds columns one at a time, greedily avoiding the short cycles that trap a decoder.
pub struct MatrixBuilder {
    matrix: Matrix,
    seed: Seed,
    columns: usize,
    /// For each ordered pair of layers, the difference of their shifts in each column they share.
    differences: Vec<Vec<Vec<usize>>>,
}

impl MatrixBuilder {
    pub fn new(seed: Seed) -> Self {
        let matrix = Matrix { layers: vec![Vec::new(); LAYERS] };
        Self { matrix, seed, columns: 0, differences: vec![vec![Vec::new(); LAYERS]; LAYERS] }
    }

    pub fn matrix(&self) -> &Matrix {
        &self.matrix
    }

    pub fn add_column(&mut self, weight: usize) {
        let mut chosen: Vec<(usize, usize)> = Vec::new();
        for edge in 0..weight {
            let seed = self.seed.with(self.columns as u64).with(edge as u64);
            let layer = self.next_layer(&chosen, seed.named("layer"));
            chosen.push((layer, self.next_shift(&chosen, layer, seed.named("shift"))));
        }
        for &(layer, shift) in &chosen {
            self.matrix.layers[layer].push(Circulant { column: self.columns, shift });
            for &(other, other_shift) in chosen.iter().filter(|it| it.0 != layer) {
                self.differences[layer][other].push((CIRCULANT + shift - other_shift) % CIRCULANT);
            }
        }
        self.columns += 1;
    }

    /// The shortest layer goes first, so any zero tail takes nearly as much from every check.
    fn next_layer(&self, chosen: &[(usize, usize)], seed: Seed) -> usize {
        let unused = (0..LAYERS).filter(|&layer| chosen.iter().all(|it| it.0 != layer));
        let cost = |&layer: &usize| {
            let shared: usize = chosen.iter().map(|it| self.differences[layer][it.0].len()).sum();
            (self.matrix.layers[layer].len(), shared, seed.with(layer as u64).0)
        };
        unused.min_by_key(cost).expect("a column has fewer circulants than there are layers")
    }

    /// The shift that closes no cycle of four edges, and the fewest of six.
    fn next_shift(&self, chosen: &[(usize, usize)], layer: usize, seed: Seed) -> usize {
        let (mut fours, mut sixes) = ([0; CIRCULANT], [0; CIRCULANT]);
        for &(other, shift) in chosen {
            for difference in &self.differences[layer][other] {
                fours[(shift + difference) % CIRCULANT] += 1;
            }
            for (between, firsts) in self.differences[layer].iter().enumerate() {
                for second in &self.differences[between][other] {
                    firsts.iter().for_each(|it| sixes[(shift + it + second) % CIRCULANT] += 1);
                }
            }
        }
        let cost = |&shift: &usize| (fours[shift], sixes[shift], seed.with(shift as u64).0);
        (0..CIRCULANT).min_by_key(cost).unwrap_or_default()
    }
}
