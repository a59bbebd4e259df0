//! How much redundancy a drive's failure rates call for.

use serde::Serialize;
use smrlab_units::Probability;

use crate::binomial::Binomial;

/// The chance with which a read may still have to wait for a retry.
const RETRY_TARGET: f64 = 1e-6;
/// The chance with which data may be lost.
const LOSS_TARGET: f64 = 1e-12;
/// Lets a power that meets a target exactly, such as 0.01³, meet it in floating point too.
const ROUNDING: f64 = 1.0 + 1e-9;

/// The chances that one sector fails.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Rates {
    /// The chance that a read without retries fails.
    pub soft: Probability,
    /// The chance that a read fails in spite of every retry.
    pub hard: Probability,
}

impl Rates {
    /// The rates of a sector that ends in `zeros` zero bytes, by a fit to the zero-forcing paper's
    /// curves. The zeros do not lower the rate of hard failures.
    #[must_use]
    pub fn with_zero_tail(self, zeros: usize) -> Self {
        let soft = Probability::new(libm::pow(self.soft.get(), 1.0 + zeros as f64 / 192.0));
        Self { soft: soft.unwrap_or(self.soft), ..self }
    }

    /// A sector that is lost fails its first pass too.
    pub(crate) fn first_pass(self) -> f64 {
        self.soft.get() + self.hard.get() * (1.0 - self.soft.get())
    }

    /// The chances that more than `parities` of `length` sectors fail in one pass, and permanently.
    fn beyond(self, length: u64, parities: u64) -> [f64; 2] {
        [self.first_pass(), self.hard.get()]
            .map(|chance| Binomial { trials: length, chance }.more_than(parities))
    }

    fn are_met_by(self, length: u64, parities: u64) -> bool {
        let [retry, loss] = self.beyond(length, parities);
        retry <= RETRY_TARGET * ROUNDING && loss <= LOSS_TARGET * ROUNDING
    }

    /// The fewest copies of a sector that meet the targets, unless that is more than `max`.
    pub fn copies(self, max: u64) -> Option<u64> {
        (1..=max).find(|&copies| self.are_met_by(copies, copies - 1))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum NoCode {
    #[error("a codeword has from 2 to {max} sectors, not {0}", max = Code::MAX_LENGTH)]
    Length(u64),
    #[error(
        "no code of {length} sectors makes up for sectors that fail at a rate of {rate}: it would \
         leave no room for data"
    )]
    TooWeak { length: u64, rate: f64 },
}

/// A Reed-Solomon code, and the rates that it is meant for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Code {
    data: u64,
    parities: u64,
    rates: Rates,
}

impl Code {
    /// The most sectors that a codeword can have, parity included.
    pub const MAX_LENGTH: u64 = 1023;

    /// The code of `length` sectors with the fewest parities that meets the targets.
    pub fn sized(length: u64, rates: Rates) -> Result<Self, NoCode> {
        Self::new(length, 0, rates)?;
        let parities = (0..length).find(|&parities| rates.are_met_by(length, parities));
        Self::new(length, parities.unwrap_or(length), rates)
    }

    pub fn new(length: u64, parities: u64, rates: Rates) -> Result<Self, NoCode> {
        if !(2..=Self::MAX_LENGTH).contains(&length) {
            Err(NoCode::Length(length))
        } else if parities >= length {
            Err(NoCode::TooWeak { length, rate: rates.first_pass() })
        } else {
            Ok(Self { data: length - parities, parities, rates })
        }
    }

    pub fn data(self) -> u64 {
        self.data
    }

    pub fn parities(self) -> u64 {
        self.parities
    }

    pub fn length(self) -> u64 {
        self.data + self.parities
    }

    pub fn rates(self) -> Rates {
        self.rates
    }

    /// The parities of a group that is shortened to `data` sectors.
    pub fn parities_for(self, data: u64) -> u64 {
        if data >= self.data {
            return self.parities;
        }
        (0..self.parities)
            .find(|&parities| self.rates.are_met_by(data + parities, parities))
            .unwrap_or(self.parities)
    }

    /// The chance that a whole group cannot be decoded from one pass.
    pub fn retry_chance(self) -> f64 {
        self.rates.beyond(self.length(), self.parities)[0]
    }

    /// The chance that it cannot be decoded at all.
    pub fn loss_chance(self) -> f64 {
        self.rates.beyond(self.length(), self.parities)[1]
    }

    /// The parities for each data sector.
    pub fn redundancy(self) -> f64 {
        self.parities as f64 / self.data as f64
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    pub fn soft(rate: f64) -> Rates {
        Rates { soft: Probability::new(rate).unwrap(), ..Rates::default() }
    }

    #[test]
    fn a_short_group_has_the_fewest_parities_that_meet_the_target() {
        let code = Code::sized(255, soft(1e-3)).unwrap();
        // One sector and one parity both fail with a chance of exactly 1e-6.
        assert_eq!([0, 1, 2, 249, 250].map(|data| code.parities_for(data)), [0, 1, 2, 5, 5]);
    }

    #[test]
    fn copies_meet_the_target_exactly() {
        let copies = [0.0, 1e-6, 1e-4, 1e-3, 5e-3, 1e-2, 0.1, 1.0].map(|rate| soft(rate).copies(9));
        assert_eq!(copies[..7], [1, 1, 2, 2, 3, 3, 6].map(Some));
        assert_eq!(copies[7], None);
    }

    #[test]
    fn hard_failures_are_held_to_the_stricter_target() {
        let rates = Rates { hard: soft(1e-4).soft, ..Rates::default() };
        let code = Code::sized(255, rates).unwrap();
        assert_eq!((code.parities(), rates.copies(9)), (5, Some(3)));
        assert!(code.loss_chance() < 1e-12);
        assert!(Code::new(255, 4, rates).unwrap().loss_chance() > 1e-12);
    }
}
