//! The Reed-Solomon code of a stripe.

use reed_solomon_erasure::galois_8::{self, ReedSolomon};

use crate::Error;
use crate::layout::StripeLayout;

pub(crate) struct StripeCode {
    codec: ReedSolomon,
    /// These are indexed by data column, and then by parity.
    coefficients: Vec<Vec<u8>>,
}

impl StripeCode {
    pub fn new(layout: &StripeLayout) -> Result<Self, Error> {
        let unsuitable = |error| Error::Unsuitable(format!("no code fits the array: {error}"));
        let columns = layout.data_columns();
        let codec = ReedSolomon::new(columns, layout.parities).map_err(unsuitable)?;
        // The library does not expose its matrix, but the parity of a lone 1 is a column of it.
        let coefficients = (0..columns).map(|column| {
            let mut shards = vec![[0]; layout.slots];
            shards[column] = [1];
            codec.encode(&mut shards).map_err(unsuitable)?;
            Ok(shards[columns..].concat())
        });
        Ok(Self { coefficients: coefficients.collect::<Result<_, Error>>()?, codec })
    }

    /// XORs into `sum` what `data` in `column` adds to a parity. The code is linear, so `data` may
    /// also be the difference between old and new.
    pub fn add(&self, column: usize, parity: usize, data: &[u8], sum: &mut [u8]) {
        if !is_zero(data) {
            galois_8::mul_slice_xor(self.coefficients[column][parity], data, sum);
        }
    }

    /// Fills in the shards, in column order, that are marked absent. Returns whether there were
    /// enough others.
    pub fn restore(&self, shards: &mut [(&mut [u8], bool)]) -> bool {
        let present = || shards.iter().filter(|(_, is_present)| *is_present);
        if present().count() < self.codec.data_shard_count() {
            return false;
        }
        // Most of a large array was never written, so this shortcut for zeroes is worth its cost.
        if present().all(|(bytes, _)| is_zero(bytes)) {
            shards.iter_mut().filter(|(_, is_present)| !is_present).for_each(|it| it.0.fill(0));
            return true;
        }
        self.codec.reconstruct(shards).is_ok()
    }
}

fn is_zero(bytes: &[u8]) -> bool {
    const ZEROES: &[u8] = &[0; 4096];
    bytes.chunks(ZEROES.len()).all(|chunk| chunk == &ZEROES[..chunk.len()])
}
