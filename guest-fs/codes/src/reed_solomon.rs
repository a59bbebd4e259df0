//! Reed-Solomon coding over GF(2¹⁶), one sector to a shard.
//!
//! Three properties of the high-rate code are part of the stored format. It is linear, so parity
//! can be updated from a difference. Data that is left out counts as zeros, so a short group is a
//! long one with holes. And the first parities are a code by themselves, so a short group keeps
//! fewer. It works on 64 bytes at a time, so the parity of sectors with a zero tail has one too.

use std::cell::Cell;

use reed_solomon_simd::engine::{DefaultEngine, Engine, GF_MODULUS, tables};
use reed_solomon_simd::rate::{EncoderWork, HighRateEncoder, RateEncoder};

use crate::{Code, SECTOR, Sector};

/// The unit of the engine's arithmetic: the low bytes of 32 symbols, and then their high bytes.
const CHUNK: usize = 64;
const VALID: &str = "a code is short enough, and its shards are of one even size";

thread_local! {
    /// The encoder's copy of a group. Allocating megabytes each time costs more than the
    /// arithmetic.
    static WORK: Cell<Option<EncoderWork>> = const { Cell::new(None) };
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("more sectors are missing than there are parities")]
pub struct TooManyErasures;

impl Code {
    /// Computes all the parities of `data`, which are the group's first sectors.
    pub fn encode(self, data: &[Sector]) -> Vec<Sector> {
        self.encode_scattered(data.iter())
    }

    /// Like [`Self::encode`], for sectors that need not be adjacent in memory.
    pub fn encode_scattered<'a>(
        self,
        data: impl ExactSizeIterator<Item = &'a Sector>,
    ) -> Vec<Sector> {
        let mut parities = vec![[0; SECTOR]; self.parities() as usize];
        self.for_each_parity(data, SECTOR, |index, parity| parities[index].copy_from_slice(parity));
        parities
    }

    /// Adds the parities of `data` to `parities`, which may be the first few only.
    pub fn add_parities(self, data: &[Sector], parities: &mut [Sector]) {
        self.for_each_parity(data.iter(), SECTOR, |index, parity| {
            if let Some(sum) = parities.get_mut(index) {
                add(sum, parity);
            }
        });
    }

    fn for_each_parity(
        self,
        data: impl ExactSizeIterator<Item = impl AsRef<[u8]>>,
        bytes: usize,
        mut visit: impl FnMut(usize, &[u8]),
    ) {
        let (count, parities) = (data.len(), self.parities() as usize);
        if count == 0 || parities == 0 {
            return;
        }
        let mut encoder =
            HighRateEncoder::new(count, parities, bytes, DefaultEngine::new(), WORK.take())
                .expect(VALID);
        data.for_each(|shard| encoder.add_original_shard(shard).expect(VALID));
        let encoded = encoder.encode().expect(VALID);
        encoded.recovery_iter().enumerate().for_each(|(index, parity)| visit(index, parity));
        drop(encoded);
        WORK.set(Some(encoder.into_parts().1));
    }

    /// Fills in the sectors of `data` at the positions `erased`, from `parities` and their numbers.
    ///
    /// The library's decoder costs eight encodings however little is missing. Few sectors ever
    /// are, so this encodes what is left, and solves for the difference from the stored parities.
    pub fn rebuild(
        self,
        data: &mut [Sector],
        erased: &[usize],
        parities: &[(usize, &Sector)],
    ) -> Result<(), TooManyErasures> {
        let parities = parities.get(..erased.len()).ok_or(TooManyErasures)?;
        if erased.is_empty() {
            return Ok(());
        }
        erased.iter().for_each(|&position| data[position].fill(0));
        let (partial, weights) = (self.encode(data), self.weights(erased));
        let equations = parities.iter().map(|&(index, &stored)| {
            let mut sum = stored;
            add(&mut sum, &partial[index]);
            [weights[index].as_flattened(), &sum].concat()
        });
        let solved = solve(equations.collect()).ok_or(TooManyErasures)?;
        for (&position, equation) in erased.iter().zip(solved) {
            data[position].copy_from_slice(&equation[equation.len() - SECTOR..]);
        }
        Ok(())
    }

    /// For each parity, one symbol for each of `positions`: the weight that it has in that parity.
    fn weights(self, positions: &[usize]) -> Vec<Vec<[u8; CHUNK]>> {
        let bytes = positions.len().div_ceil(CHUNK / 2) * CHUNK;
        let count = positions.iter().max().map_or(0, |last| last + 1);
        let mut units = vec![0; count * bytes];
        for (column, &position) in positions.iter().enumerate() {
            units[position * bytes + low_byte(column)] = 1;
        }
        let mut weights = Vec::new();
        self.for_each_parity(units.chunks(bytes), bytes, |_, parity| {
            weights.push(parity.as_chunks().0.to_vec());
        });
        weights
    }
}

/// Addition in the code's field, which is subtraction too.
pub fn add(sum: &mut [u8], term: &[u8]) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum ^= term);
}

fn low_byte(symbol: usize) -> usize {
    symbol / (CHUNK / 2) * CHUNK + symbol % (CHUNK / 2)
}

/// Gauss-Jordan elimination. Each equation is its weights, and then the sector that they sum to.
/// No pivot is zero, because every square part of such a code's matrix has an inverse.
fn solve(mut equations: Vec<Vec<u8>>) -> Option<Vec<Vec<u8>>> {
    let engine = DefaultEngine::new();
    let logarithm = |equation: &[u8], column| {
        let low = low_byte(column);
        let weight = u16::from_le_bytes([equation[low], equation[low + CHUNK / 2]]);
        (weight != 0).then(|| tables::get_exp_log().log[usize::from(weight)])
    };
    for column in 0..equations.len() {
        let mut pivot = std::mem::take(&mut equations[column]);
        let inverse = GF_MODULUS - logarithm(&pivot, column)?;
        engine.mul(pivot.as_chunks_mut().0, inverse);
        for other in equations.iter_mut().filter(|other| !other.is_empty()) {
            if let Some(factor) = logarithm(other, column) {
                let mut scaled = pivot.clone();
                engine.mul(scaled.as_chunks_mut().0, factor);
                add(other, &scaled);
            }
        }
        equations[column] = pivot;
    }
    Some(equations)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::subsequence;
    use smrlab_units::Seed;

    use super::*;
    use crate::Rates;

    fn noise(seed: u64, count: usize) -> Vec<Sector> {
        let mut sectors = vec![[0; SECTOR]; count];
        Seed(seed).fill(sectors.as_flattened_mut());
        sectors
    }

    fn code(length: u64, parities: u64) -> Code {
        Code::new(length, parities, Rates::default()).unwrap()
    }

    /// A code, how much data its group has, and which of the group's sectors are erased.
    fn damaged_groups() -> impl Strategy<Value = (Code, usize, Vec<usize>)> {
        let sizes = vec![(2, 1), (63, 1), (255, 5), (255, 13), (1023, 29), (100, 70)];
        prop::sample::select(sizes).prop_flat_map(|(length, parities): (usize, usize)| {
            (1..=length - parities).prop_flat_map(move |data| {
                let erased =
                    subsequence((0..data + parities).collect::<Vec<_>>(), 0..=parities + 1);
                (Just(code(length as u64, parities as u64)), Just(data), erased)
            })
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(100))]

        #[test]
        fn as_many_erasures_as_parities_are_rebuilt((code, count, erased) in damaged_groups()) {
            let data = noise(count as u64, count);
            let parities = code.encode(&data);
            let kept = parities.iter().enumerate();
            let kept: Vec<_> = kept.filter(|(at, _)| !erased.contains(&(count + at))).collect();
            let lost: Vec<_> = erased.iter().copied().filter(|&at| at < count).collect();
            let mut read = data.clone();
            lost.iter().for_each(|&at| read[at].fill(7));
            let rebuilt = code.rebuild(&mut read, &lost, &kept);
            prop_assert_eq!(rebuilt.is_ok(), erased.len() <= parities.len());
            prop_assert!(rebuilt.is_err() || read == data);
        }
    }

    #[test]
    fn parity_can_be_made_in_parts() {
        let (code, mut data) = (code(255, 9), noise(1, 246));
        let (whole, mut parts) = (code.encode(&data), code.encode(&data[..37]));
        data[..37].fill([0; SECTOR]);
        code.add_parities(&data, &mut parts[..4]);
        assert!(parts[..4] == whole[..4]);
    }

    #[test]
    fn parity_keeps_a_zero_tail() {
        let mut data = noise(2, 61);
        data.iter_mut().for_each(|sector| sector[SECTOR - 256..].fill(0));
        assert!(code(63, 2).encode(&data).iter().all(|parity| parity.ends_with(&[0; 256])));
    }

    /// A release of the library that encoded differently could not read what this one wrote.
    #[test]
    fn the_stored_code_does_not_change() {
        let data: Vec<Sector> = (1..=20).map(|byte| [byte; SECTOR]).collect();
        let parities = code(255, 3).encode(&data);
        let symbols: Vec<_> = parities.iter().map(|parity| [parity[0], parity[32]]).collect();
        assert_eq!(symbols, [[184, 4], [160, 133], [49, 114]]);
    }
}
