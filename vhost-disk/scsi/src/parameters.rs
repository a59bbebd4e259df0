//! Parameter data whose format both the client and the drive need to know.

use smrlab_units::{Extent, Lba, Sectors, Time};

pub use crate::deprecated::parameters::*;
use crate::field;

/// The vendor mode page of a Caveat Scriptor drive.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shingles {
    /// The drive no-overlap range: this many sectors after a written one are left intact.
    pub dnor: Sectors,
    /// The drive isolation distance: no sector further than this from a written one is damaged.
    pub did: Sectors,
    /// The sectors at the start of the drive whose writes damage nothing.
    pub unshingled: Sectors,
}

impl Shingles {
    pub const PAGE: u8 = 0x20;
    /// Other vendors use the same page code for other data, so the page carries a signature.
    const SIGNATURE: [u8; 4] = *b"SMRL";
    const BYTES: usize = 32;

    /// The sectors that a write of `written` destroys. They may reach past the drive's end.
    pub fn damaged_by(&self, written: Extent) -> Option<Extent> {
        let shingled = written.intersection((Lba(self.unshingled.0)..Lba(u64::MAX)).into())?;
        let first = (shingled.start + Sectors(1) + self.dnor).max(shingled.end());
        Some(Extent::between(first, shingled.end() + self.did)).filter(|lost| !lost.is_empty())
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut page = vec![0; Self::BYTES];
        page[0] = Self::PAGE;
        page[1] = Self::BYTES as u8 - 2;
        page[4..8].copy_from_slice(&Self::SIGNATURE);
        field::put(&mut page, 8..=15, self.dnor.0);
        field::put(&mut page, 16..=23, self.did.0);
        field::put(&mut page, 24..=31, self.unshingled.0);
        page
    }

    pub fn decode(page: &[u8]) -> Option<Self> {
        let page = page.get(..Self::BYTES)?;
        (page[0] & 0x7f == Self::PAGE && page[4..8] == Self::SIGNATURE).then(|| Self {
            dnor: Sectors(field::get(page, 8..=15)),
            did: Sectors(field::get(page, 16..=23)),
            unshingled: Sectors(field::get(page, 24..=31)),
        })
    }
}

/// An identifier that the initiator chooses for one or more detached commands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tag(pub u64);

/// Reports that every detached command with this tag has been served.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Completion {
    pub tag: Tag,
    pub at: Time,
}

/// The reply to WAIT.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct WaitReply {
    pub now: Time,
    pub completion: Option<Completion>,
}

impl WaitReply {
    pub const BYTES: usize = 32;

    pub fn encode(&self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        field::put(&mut bytes, 0..=7, self.now.0);
        if let Some(completion) = self.completion {
            bytes[8] = 1;
            field::put(&mut bytes, 16..=23, completion.tag.0);
            field::put(&mut bytes, 24..=31, completion.at.0);
        }
        bytes
    }

    pub fn decode(bytes: &[u8; Self::BYTES]) -> Self {
        let completion = (bytes[8] & 1 != 0).then(|| Completion {
            tag: Tag(field::get(bytes, 16..=23)),
            at: Time(field::get(bytes, 24..=31)),
        });
        Self { now: Time(field::get(bytes, 0..=7)), completion }
    }
}

/// The reply to DAMAGE MAP.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DamageMap {
    pub extents: Vec<Extent>,
    /// Whether there are further extents that did not fit in the reply.
    pub more: bool,
}

impl DamageMap {
    /// The size of the header, and of each extent.
    pub const ENTRY_BYTES: usize = 16;

    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = vec![0; Self::ENTRY_BYTES];
        field::put(&mut bytes, 0..=3, self.extents.len() as u64);
        bytes[4] = self.more.into();
        let numbers = self.extents.iter().flat_map(|extent| [extent.start.0, extent.length.0]);
        bytes.extend(numbers.flat_map(u64::to_be_bytes));
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let (header, entries) = bytes.as_chunks::<{ Self::ENTRY_BYTES }>().0.split_first()?;
        let entries = entries.get(..usize::try_from(field::get(header, 0..=3)).ok()?)?;
        let extent = |entry: &[u8; Self::ENTRY_BYTES]| {
            Extent::new(Lba(field::get(entry, 0..=7)), Sectors(field::get(entry, 8..=15)))
        };
        Some(Self { extents: entries.iter().map(extent).collect(), more: header[4] & 1 != 0 })
    }
}

/// The Caching mode page (SBC-5, 6.5.6).
pub mod caching {
    pub const PAGE: u8 = 0x08;
    /// The WCE bit, in byte 2 of the page.
    pub const WRITE_CACHE_ENABLED: u8 = 0x04;
}

/// The bitmap that follows the data of READ NO RETRY, with a bit set for each missing sector.
pub mod missing_sectors {
    use super::{Extent, Lba, Sectors};

    pub fn bitmap_bytes(read: Sectors) -> usize {
        usize::try_from(read.0.div_ceil(8)).unwrap_or(usize::MAX)
    }

    fn bit(read: Extent, sector: Lba) -> (usize, u8) {
        let index = (sector - read.start).0;
        ((index / 8) as usize, 1 << (index % 8))
    }

    pub fn encode(read: Extent, missing: impl IntoIterator<Item = Lba>) -> Vec<u8> {
        let mut bitmap = vec![0; bitmap_bytes(read.length)];
        for sector in missing.into_iter().filter(|&sector| read.contains(sector)) {
            let (byte, mask) = bit(read, sector);
            bitmap[byte] |= mask;
        }
        bitmap
    }

    pub fn decode(read: Extent, bitmap: &[u8]) -> impl Iterator<Item = Lba> {
        read.sectors().filter(move |&sector| {
            let (byte, mask) = bit(read, sector);
            bitmap.get(byte).is_none_or(|bits| bits & mask != 0)
        })
    }
}

/// The parameter list of UNMAP (SBC-4, 5.32).
pub mod unmap_list {
    use super::{Extent, Lba, Sectors, field};

    /// The maximum number of extents in one list, on any smrlab drive.
    pub const MAX_EXTENTS: usize = 256;
    /// The longest extent that a descriptor can hold.
    pub const MAX_LENGTH: Sectors = Sectors(u32::MAX as u64);
    const HEADER_BYTES: usize = 8;
    const DESCRIPTOR_BYTES: usize = 16;

    pub fn encode(extents: &[Extent]) -> Vec<u8> {
        let descriptor_bytes = extents.len() * DESCRIPTOR_BYTES;
        let mut list = vec![0; HEADER_BYTES + descriptor_bytes];
        field::put(&mut list, 0..=1, (HEADER_BYTES - 2 + descriptor_bytes) as u64);
        field::put(&mut list, 2..=3, descriptor_bytes as u64);
        for (entry, extent) in list[HEADER_BYTES..].chunks_mut(DESCRIPTOR_BYTES).zip(extents) {
            field::put(entry, 0..=7, extent.start.0);
            field::put(entry, 8..=11, extent.length.0);
        }
        list
    }

    /// Returns `None` if the header is incomplete. An incomplete last descriptor is ignored, as
    /// SBC-4 requires.
    pub fn decode(list: &[u8]) -> Option<Vec<Extent>> {
        let entries = list.get(HEADER_BYTES..)?.chunks_exact(DESCRIPTOR_BYTES);
        let announced = field::get(list, 2..=3) as usize / DESCRIPTOR_BYTES;
        let extent =
            |entry| Extent::new(Lba(field::get(entry, 0..=7)), Sectors(field::get(entry, 8..=11)));
        Some(entries.take(announced).map(extent).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHINGLES: Shingles =
        Shingles { dnor: Sectors(6), did: Sectors(16), unshingled: Sectors(0x100) };

    #[test]
    fn the_shingle_page_matches_the_manual() {
        let mut page = vec![0x20, 30, 0, 0, b'S', b'M', b'R', b'L'];
        page.extend([0, 0, 0, 0, 0, 0, 0, 6, 0, 0, 0, 0, 0, 0, 0, 16, 0, 0, 0, 0, 0, 0, 1, 0]);
        assert_eq!(SHINGLES.encode(), page);
        assert_eq!(Shingles::decode(&page), Some(SHINGLES));
        page[4] = b'X';
        assert_eq!(Shingles::decode(&page), None);
    }

    #[test]
    fn only_the_shingled_part_of_a_write_does_damage() {
        let damage = |range: std::ops::Range<u64>| {
            SHINGLES.damaged_by((Lba(range.start)..Lba(range.end)).into()).map(Extent::range)
        };
        assert_eq!(damage(200..256), None);
        assert_eq!(damage(200..257), Some(Lba(263)..Lba(273)));
    }

    #[test]
    fn the_lowest_bit_is_the_first_sector() {
        let read = Extent::new(Lba(100), Sectors(10));
        let missing = [Lba(100), Lba(109)];
        assert_eq!(missing_sectors::encode(read, missing), [0x01, 0x02]);
        assert!(missing_sectors::decode(read, &[0x01, 0x02]).eq(missing));
    }
}
