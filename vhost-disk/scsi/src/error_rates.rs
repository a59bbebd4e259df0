//! The vendor VPD page in which a drive reports its error rates, so that a host can size its
//! erasure codes.

use smrlab_units::{Bytes, Extent, Lba, Probability, Sectors, Time};

use crate::field;

/// How many zero bytes a sector ends in, rounded down to a class. Each class has its own soft error
/// rate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ZeroTail {
    None,
    B256,
    B512,
    B1024,
}

impl ZeroTail {
    pub const ALL: [Self; 4] = [Self::None, Self::B256, Self::B512, Self::B1024];

    pub const fn bytes(self) -> Bytes {
        Bytes([0, 256, 512, 1024][self as usize])
    }

    /// Classifies `sector`. An all-zero sector counts as having no tail, because it stands for data
    /// that was not stored, such as a trace's. Such data would otherwise never fail.
    pub fn of(sector: &[u8]) -> Self {
        let zeroes = sector.iter().rev().position(|&byte| byte != 0).unwrap_or(0);
        Self::ALL.into_iter().rfind(|tail| tail.bytes().as_usize() <= zeroes).unwrap_or(Self::None)
    }
}

/// The probability that a sector fails one read pass, for each [`ZeroTail`].
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct SoftRates([Probability; 4]);

impl SoftRates {
    pub fn from_fn(rate: impl FnMut(ZeroTail) -> Probability) -> Self {
        Self(ZeroTail::ALL.map(rate))
    }

    pub fn of(&self, tail: ZeroTail) -> Probability {
        self.0[tail as usize]
    }

    pub fn highest(&self) -> Probability {
        self.0.into_iter().fold(Probability::NEVER, higher)
    }
}

fn higher(one: Probability, other: Probability) -> Probability {
    if other > one { other } else { one }
}

/// The contents of VPD page C0h. The default describes a drive that never fails.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ErrorRates {
    /// The soft error rates of sectors that lie in none of `regions`.
    pub soft: SoftRates,
    /// The probability that a sector stays unreadable after every retry.
    pub hard: Probability,
    pub retry_time: Time,
    /// The weak regions, each with its own rates. Where two overlap, the later one applies.
    pub regions: Vec<(Extent, SoftRates)>,
}

impl ErrorRates {
    pub const PAGE: u8 = 0xc0;
    pub const MAX_REGIONS: usize = 256;
    pub const MAX_BYTES: usize = Self::HEADER_BYTES + Self::ENTRY_BYTES * (1 + Self::MAX_REGIONS);
    const SIGNATURE: [u8; 4] = *b"SMRL";
    const HEADER_BYTES: usize = 8;
    /// An entry has two 64-bit numbers and four rates. The first entry describes the whole drive,
    /// and each further one a region.
    const ENTRY_BYTES: usize = 48;

    /// The highest rate for each tail, anywhere on the drive.
    pub fn weakest(&self) -> SoftRates {
        SoftRates::from_fn(|tail| {
            self.regions.iter().map(|(_, rates)| rates.of(tail)).fold(self.soft.of(tail), higher)
        })
    }

    /// Encodes the page. The first four bytes are left zero for the caller to fill in the VPD
    /// header.
    pub fn encode(&self) -> Vec<u8> {
        let own = ([self.hard.get().to_bits(), self.retry_time.0], self.soft);
        let regions = self.regions.iter().map(|&(run, rates)| ([run.start.0, run.length.0], rates));
        let numbers = [own].into_iter().chain(regions).flat_map(|(first, rates)| {
            first.into_iter().chain(rates.0.map(|rate| rate.get().to_bits()))
        });
        [0; 4]
            .into_iter()
            .chain(Self::SIGNATURE)
            .chain(numbers.flat_map(u64::to_be_bytes))
            .collect()
    }

    /// Whether `page` has smrlab's signature. Other vendors use the same page code for other data.
    pub fn has_signature(page: &[u8]) -> bool {
        page.get(4..Self::HEADER_BYTES) == Some(&Self::SIGNATURE)
    }

    pub fn decode(page: &[u8]) -> Option<Self> {
        let number = |entry: &[u8], index: usize| field::get(entry, index * 8..=index * 8 + 7);
        let rate = |entry, index| Probability::new(f64::from_bits(number(entry, index)));
        let rates = |it| Some(SoftRates([rate(it, 2)?, rate(it, 3)?, rate(it, 4)?, rate(it, 5)?]));
        let region =
            |it| Some((Extent::new(Lba(number(it, 0)), Sectors(number(it, 1))), rates(it)?));
        let mut entries = page.get(Self::HEADER_BYTES..)?.chunks_exact(Self::ENTRY_BYTES);
        let own = entries.next()?;
        Some(Self {
            soft: rates(own)?,
            hard: rate(own, 0)?,
            retry_time: Time(number(own, 1)),
            regions: entries.map(region).collect::<Option<_>>()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tail_is_the_longest_that_fits() {
        for (zeroes, tail) in [
            (255, ZeroTail::None),
            (256, ZeroTail::B256),
            (1023, ZeroTail::B512),
            (4095, ZeroTail::B1024),
            (4096, ZeroTail::None),
        ] {
            assert_eq!(ZeroTail::of(&[vec![1; 4096 - zeroes], vec![0; zeroes]].concat()), tail);
        }
    }
}
