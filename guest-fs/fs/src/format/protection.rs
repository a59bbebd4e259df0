//! The codes that `mkfs` chose, and where each class keeps its sectors.
//!
//! Extents map a file's *logical sectors*: its blocks, with their tails and parity in between. Each
//! class has its own region of sector numbers, so that a file can be copied into another class
//! while it is still read from the old one. Class `none` is first, and its sectors are simply the
//! blocks.

use std::ops::Range;

use rangemap::RangeSet;
use smrlab_codes::{Class, Code, Rates, SectorLayout, TailSharing};
use smrlab_units::Probability;

use super::codec::{Reader, numbers};
use super::inode::Ino;
use super::key::{Key, Table};
use super::lanes::Lane;
use crate::error::Result;

/// A region holds the largest file, with its tails and with as much parity as data.
const REGION: u64 = 1 << 53;
/// A shadow is a replaced sector that is kept because its group's parity still covers it. Its
/// number is the original's plus this.
pub const SHADOW: u64 = Class::ALL.len() as u64 * REGION;
pub const END_OF_SECTORS: u64 = 2 * SHADOW;

pub const fn region(class: Class) -> Range<u64> {
    class as u64 * REGION..(class as u64 + 1) * REGION
}

pub fn class_at(sector: u64) -> Class {
    Class::ALL[(sector % SHADOW / REGION) as usize]
}

pub fn shadow_of(span: &Range<u64>) -> Range<u64> {
    span.start + SHADOW..span.end + SHADOW
}

/// The codes of the two immutable classes. One is `None` if no code of the chosen length can
/// protect that class on this drive.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Codes {
    pub a: Option<Code>,
    pub b: Option<Code>,
    /// The layout of `mutable`, which has no code. It is stored with the options.
    pub tails: TailSharing,
}

impl Codes {
    pub fn of(&self, class: Class) -> Option<Code> {
        match class {
            Class::ImmutableA => self.a,
            Class::ImmutableB => self.b,
            Class::None | Class::Mutable => None,
        }
    }

    pub fn layout(&self, class: Class) -> SectorLayout {
        SectorLayout::new(class, self.of(class), region(class).start).with_tails(self.tails)
    }

    /// The layout that gives `sector` its number.
    pub fn layout_at(&self, sector: u64) -> SectorLayout {
        Lane::of_side(sector).map_or_else(|| self.layout(class_at(sector)), Lane::layout)
    }

    /// The group that `sector` belongs to, or that it is a shadow in.
    pub fn group(&self, sector: u64) -> Option<Group> {
        let (first, code) = self.layout(class_at(sector)).group(sector % SHADOW)?;
        Some(Group { first, code })
    }

    /// The blocks of its file that `span` holds. All its other sectors are redundant.
    pub fn blocks_in(&self, span: &Range<u64>) -> Range<u64> {
        if span.start < SHADOW { self.layout_at(span.start).blocks_in(span) } else { 0..0 }
    }

    pub fn max_parities(&self) -> u64 {
        [self.a, self.b].into_iter().flatten().map(Code::parities).max().unwrap_or(0)
    }

    pub fn encode(&self) -> Vec<u8> {
        let fields = |code: Option<Code>| {
            code.map_or([0; 4], |code| {
                let Rates { soft, hard } = code.rates();
                [code.length(), code.parities(), soft.get().to_bits(), hard.get().to_bits()]
            })
        };
        numbers([self.a, self.b].map(fields).as_flattened())
    }

    pub fn decode(reader: &mut Reader<'_>, tails: TailSharing) -> Result<Self> {
        let mut code = || {
            let (length, parities) = (reader.count()?, reader.count()?);
            let [soft, hard] = [reader.number()?, reader.number()?].map(f64::from_bits);
            let rates = Probability::new(soft).zip(Probability::new(hard));
            let code = rates
                .and_then(|(soft, hard)| Code::new(length, parities, Rates { soft, hard }).ok())
                .filter(fits_region);
            reader.require(length == 0 || code.is_some()).map(|()| code)
        };
        Ok(Self { a: code()?, b: code()?, tails })
    }
}

pub fn fits_region(code: &Code) -> bool {
    code.parities() <= code.data()
}

/// The sectors of one codeword.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Group {
    pub first: u64,
    pub code: Code,
}

impl Group {
    pub fn data(self) -> Range<u64> {
        self.first..self.first + self.code.data()
    }

    pub fn parity(self) -> Range<u64> {
        self.data().end..self.first + self.code.length()
    }

    pub fn whole(self) -> Range<u64> {
        self.first..self.parity().end
    }
}

/// Marks a group whose parity is not that of its data.
#[derive(Debug, Clone, PartialEq)]
pub struct Deferred {
    /// Marks are numbered in order, so the lowest is the oldest.
    pub number: u64,
    pub ino: Ino,
    pub group: Group,
    /// The sectors that have changed since the parity was made. With their shadows in their place
    /// the group is still a codeword. It is `None` if the group has no usable parity.
    pub changed: Option<RangeSet<u64>>,
}

impl Deferred {
    pub fn key(&self) -> Key {
        Table::Deferred.key(self.number)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = numbers(&[self.ino.0, self.group.first]);
        if let Some(changed) = &self.changed {
            let mut bits = vec![0; self.group.code.data().div_ceil(8) as usize];
            for bit in changed.iter().cloned().flatten().map(|sector| sector - self.group.first) {
                bits[bit as usize / 8] |= 1 << (bit % 8);
            }
            bytes.extend(bits);
        }
        bytes
    }

    pub fn decode(key: Key, bytes: &[u8], codes: &Codes) -> Result<Self> {
        let mut reader = Reader::new(bytes, "the mark of a deferred group");
        let (ino, first) = (Ino(reader.count()?), reader.count()?);
        let group = codes.group(first).filter(|group| group.first == first);
        let (group, bits) = (group.ok_or_else(|| reader.malformed())?, reader.rest());
        let is_whole = bits.len() as u64 == group.code.data().div_ceil(8);
        reader.require(key.offset < END_OF_SECTORS && (bits.is_empty() || is_whole))?;
        let is_set =
            |&sector: &u64| bits[(sector - first) as usize / 8] >> ((sector - first) % 8) & 1 == 1;
        let changed = is_whole.then(|| group.data().filter(is_set).map(|at| at..at + 1).collect());
        Ok(Self { number: key.offset, ino, group, changed })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mark_matches_the_format_document() {
        let codes = Codes { a: Code::new(12, 2, Rates::default()).ok(), ..Codes::default() };
        assert_eq!(codes.encode(), [12, 2, 0, 0, 0, 0, 0, 0]);
        let group = codes.group(REGION + 23).unwrap();
        let changed =
            Some([1..3, 9..10].map(|at| group.first + at.start..group.first + at.end).into());
        let mark = Deferred { number: 4, ino: Ino(9), group, changed };
        let bytes = [9, 0x8c, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x10, 0b110, 0b10];
        assert_eq!(
            (mark.key(), &mark.encode()[..]),
            (Key { object: 0, kind: 7, offset: 4 }, &bytes[..])
        );
        assert_eq!(Deferred::decode(mark.key(), &bytes, &codes).unwrap(), mark);
        assert!(Deferred::decode(mark.key(), &bytes[..10], &codes).is_err());
    }
}
