//! Little-endian words and LEB128 numbers.

use crate::error::{Error, Result, damaged};

/// This is above any real block number, size or count. Sums of values below it cannot overflow.
const MAX_COUNT: u64 = 1 << 56;
const MAX_NUMBER_BYTES: usize = number_size(u64::MAX);

pub fn put_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

pub fn numbers(numbers: &[u64]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(64);
    for &number in numbers {
        put_number(&mut bytes, number);
    }
    bytes
}

pub const fn number_size(number: u64) -> usize {
    (number | 1).ilog2() as usize / 7 + 1
}

/// Reads stored bytes, which may be anything.
pub struct Reader<'a> {
    rest: &'a [u8],
    subject: &'static str,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8], subject: &'static str) -> Self {
        Self { rest: bytes, subject }
    }

    pub fn is_empty(&self) -> bool {
        self.rest.is_empty()
    }

    #[cold]
    pub fn malformed(&self) -> Error {
        damaged(format!("{} is malformed", self.subject))
    }

    pub fn require(&self, holds: bool) -> Result<()> {
        if holds { Ok(()) } else { Err(self.malformed()) }
    }

    pub fn bytes(&mut self, count: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..count).ok_or_else(|| self.malformed())
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        self.bytes(N)?.try_into().map_err(|_| self.malformed())
    }

    pub fn byte(&mut self) -> Result<u8> {
        self.rest.split_off_first().copied().ok_or_else(|| self.malformed())
    }

    pub fn word(&mut self) -> Result<u32> {
        self.array().map(u32::from_le_bytes)
    }

    #[inline]
    pub fn number(&mut self) -> Result<u64> {
        let mut number = 0;
        for (index, &byte) in self.rest.iter().take(MAX_NUMBER_BYTES).enumerate() {
            number |= u64::from(byte & 0x7f) << (7 * index);
            if byte < 0x80 {
                self.rest = &self.rest[index + 1..];
                return Ok(number);
            }
        }
        Err(self.malformed())
    }

    /// Reads a number that must fit a narrower type.
    pub fn narrow<T: TryFrom<u64>>(&mut self) -> Result<T> {
        self.number()?.try_into().map_err(|_| self.malformed())
    }

    /// Reads a number that is small enough to add to others without overflow.
    pub fn count(&mut self) -> Result<u64> {
        let count = self.number()?;
        self.require(count <= MAX_COUNT).map(|()| count)
    }

    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_leb128() {
        assert_eq!(numbers(&[0, 127, 300]), [0, 0x7f, 0xac, 0x02]);
        for number in [0, 127, 128, 16_383, 16_384, u64::MAX] {
            let bytes = numbers(&[number]);
            assert_eq!(bytes.len(), number_size(number));
            assert_eq!(Reader::new(&bytes, "it").number().unwrap(), number);
        }
    }

    #[test]
    fn a_number_that_never_ends_is_malformed() {
        assert!(Reader::new(&[0x80; 11], "it").number().is_err());
        assert!(Reader::new(&[0x80], "it").number().is_err());
    }
}
