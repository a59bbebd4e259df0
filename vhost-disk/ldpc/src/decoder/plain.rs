//! The decoder as a textbook gives it, one check at a time.

use super::{Decoder, MAX_MESSAGE, OFFSET};
use crate::matrix::{CIRCULANT, COLUMN_WEIGHT, Circulant, Matrix};
use crate::noise::Samples;

#[derive(Default)]
pub struct PlainDecoder {
    beliefs: Vec<i32>,
    /// What each check last told each of its bits, in the order in which they are visited.
    messages: Vec<i32>,
}

impl Decoder for PlainDecoder {
    fn start(&mut self, samples: &Samples) {
        self.beliefs.clear();
        self.beliefs.extend(samples.as_flattened().iter().map(|&sample| i32::from(sample)));
        self.messages.clear();
        self.messages.resize(COLUMN_WEIGHT * self.beliefs.len(), 0);
    }

    fn iterate(&mut self, matrix: &Matrix, columns: usize) {
        let mut rest = &mut self.messages[..];
        for layer in matrix.layers(columns) {
            for check in 0..CIRCULANT {
                let messages;
                (messages, rest) = rest.split_at_mut(layer.len());
                update_check(layer, check, &mut self.beliefs, messages);
            }
        }
    }

    fn decide(&self, column: usize) -> u64 {
        let beliefs = &self.beliefs[column * CIRCULANT..][..CIRCULANT];
        beliefs.iter().rev().fold(0, |bits, &belief| bits << 1 | u64::from(belief < 0))
    }
}

fn update_check(layer: &[Circulant], check: usize, beliefs: &mut [i32], messages: &mut [i32]) {
    let bits = || layer.iter().map(|it| it.column * CIRCULANT + (check + it.shift) % CIRCULANT);
    let (mut least, mut second, mut is_odd) = (i32::MAX, i32::MAX, false);
    for (bit, message) in bits().zip(&*messages) {
        beliefs[bit] -= message;
        second = second.min(least.max(beliefs[bit].abs()));
        least = least.min(beliefs[bit].abs());
        is_odd ^= beliefs[bit] < 0;
    }
    for (bit, message) in bits().zip(messages) {
        let least_of_others = if beliefs[bit].abs() == least { second } else { least };
        let size = (least_of_others - i32::from(OFFSET)).clamp(0, MAX_MESSAGE.into());
        *message = if is_odd ^ (beliefs[bit] < 0) { -size } else { size };
        beliefs[bit] += *message;
    }
}
