//! Sector addresses, counts and sizes.

use std::borrow::Cow;
use std::fmt;
use std::ops::{Add, AddAssign, Range, Sub};
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Bytes;
use crate::quantity::{self, ParseError, saturating_arithmetic};

/// The address of a sector.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    JsonSchema,
)]
pub struct Lba(pub u64);

/// A number of sectors.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    JsonSchema,
)]
pub struct Sectors(pub u64);

saturating_arithmetic!(Sectors);

impl Add<Sectors> for Lba {
    type Output = Self;
    #[inline]
    fn add(self, distance: Sectors) -> Self {
        Self(self.0.saturating_add(distance.0))
    }
}

impl AddAssign<Sectors> for Lba {
    #[inline]
    fn add_assign(&mut self, distance: Sectors) {
        *self = *self + distance;
    }
}

impl Sub<Sectors> for Lba {
    type Output = Self;
    #[inline]
    fn sub(self, distance: Sectors) -> Self {
        Self(self.0.saturating_sub(distance.0))
    }
}

impl Sub for Lba {
    type Output = Sectors;
    #[inline]
    fn sub(self, earlier: Self) -> Sectors {
        Sectors(self.0.saturating_sub(earlier.0))
    }
}

impl fmt::Display for Lba {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl fmt::Display for Sectors {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

/// Consecutive sectors.
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    JsonSchema,
)]
pub struct Extent {
    /// The first sector.
    pub start: Lba,
    /// The number of sectors.
    pub length: Sectors,
}

impl Extent {
    pub const fn new(start: Lba, length: Sectors) -> Self {
        Self { start, length }
    }

    /// The half-open range from `start` to `end`. It is empty if `end` is not past `start`.
    #[inline]
    pub fn between(start: Lba, end: Lba) -> Self {
        Self { start, length: end - start }
    }

    /// The first sector past the extent.
    #[inline]
    pub fn end(self) -> Lba {
        self.start + self.length
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.length.0 == 0
    }

    #[inline]
    pub fn contains(self, sector: Lba) -> bool {
        self.range().contains(&sector)
    }

    /// The sectors that both have, if there are any.
    #[inline]
    pub fn intersection(self, other: Self) -> Option<Self> {
        let shared = Self::between(self.start.max(other.start), self.end().min(other.end()));
        (!shared.is_empty()).then_some(shared)
    }

    #[inline]
    pub fn range(self) -> Range<Lba> {
        self.start..self.end()
    }

    pub fn sectors(self) -> impl Iterator<Item = Lba> {
        (self.start.0..self.end().0).map(Lba)
    }

    /// Splits the extent into consecutive pieces of at most `max` sectors.
    pub fn chunks(self, max: Sectors) -> impl Iterator<Item = Self> {
        let max = max.max(Sectors(1));
        // The pieces are counted from the length and not from `end`, which saturates, so that an
        // extent past the last address still yields pieces for the drive to reject.
        (0..self.length.0.div_ceil(max.0)).map(move |index| {
            Self::new(self.start + max * index, max.min(self.length - max * index))
        })
    }
}

impl From<Range<Lba>> for Extent {
    fn from(range: Range<Lba>) -> Self {
        Self::between(range.start, range.end)
    }
}

impl fmt::Display for Extent {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}..{}", self.start, self.end())
    }
}

/// The size of a drive's sectors.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum SectorSize {
    B512 = 512,
    #[default]
    B4096 = 4096,
}

impl SectorSize {
    pub fn new(size: Bytes) -> Option<Self> {
        [Self::B512, Self::B4096].into_iter().find(|known| known.bytes() == size)
    }

    pub const fn bytes(self) -> Bytes {
        Bytes(self as u64)
    }

    pub const fn as_usize(self) -> usize {
        self as usize
    }

    #[inline]
    pub fn bytes_in(self, sectors: Sectors) -> Bytes {
        self.bytes() * sectors.0
    }

    #[inline]
    pub fn offset_of(self, sector: Lba) -> Bytes {
        self.bytes() * sector.0
    }

    /// The whole sectors in `size`.
    #[inline]
    pub const fn sectors_within(self, size: Bytes) -> Sectors {
        Sectors(size.0 >> (self as u64).trailing_zeros())
    }

    /// The sectors that it takes to hold `size`.
    #[inline]
    pub const fn sectors_holding(self, size: Bytes) -> Sectors {
        Sectors(size.0.div_ceil(self as u64))
    }

    /// `None` unless `size` is a whole number of sectors.
    #[inline]
    pub fn sectors_exactly(self, size: Bytes) -> Option<Sectors> {
        size.0.is_multiple_of(self as u64).then(|| self.sectors_within(size))
    }
}

const A_SECTOR_SIZE: &str = "a sector size";

impl FromStr for SectorSize {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let size = text.trim().parse().map(Bytes).ok().or_else(|| text.parse().ok());
        size.and_then(Self::new).ok_or_else(|| ParseError {
            text: text.to_owned(),
            expected: A_SECTOR_SIZE,
            advice: "use 512 or 4096".to_owned(),
        })
    }
}

impl fmt::Display for SectorSize {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_usize().fmt(formatter)
    }
}

impl Serialize for SectorSize {
    fn serialize<S: Serializer>(&self, sink: S) -> Result<S::Ok, S::Error> {
        sink.serialize_u64(self.bytes().0)
    }
}

impl<'de> Deserialize<'de> for SectorSize {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        quantity::deserialize(source, A_SECTOR_SIZE)
    }
}

impl JsonSchema for SectorSize {
    fn schema_name() -> Cow<'static, str> {
        "SectorSize".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "A sector size: 512 or 4096 bytes.",
            "anyOf": [
                {"enum": [512, 4096]},
                {
                    "type": "string",
                    "pattern": r"^\s*((512|4_?096)\s*[Bb]?|(4|0?\.5)\s*[Kk][Ii][Bb]|(0?\.512|4\.096)\s*[Kk][Bb])\s*$",
                },
            ],
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_extent_near_the_top_does_not_wrap() {
        assert_eq!(Extent::new(Lba(u64::MAX - 1), Sectors(8)).end(), Lba(u64::MAX));
    }

    #[test]
    fn chunks_cover_the_extent() {
        let chunks: Vec<_> = Extent::from(Lba(3)..Lba(10)).chunks(Sectors(4)).collect();
        assert_eq!(chunks, [(Lba(3)..Lba(7)).into(), (Lba(7)..Lba(10)).into()]);
    }

    #[test]
    fn a_sector_size_needs_no_unit() {
        assert_eq!("512".parse(), Ok(SectorSize::B512));
        assert_eq!("4KiB".parse(), Ok(SectorSize::B4096));
        assert!("520".parse::<SectorSize>().is_err());
    }
}
