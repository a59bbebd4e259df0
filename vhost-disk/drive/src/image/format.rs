//! The bytes of an image's header and log. `docs/image-format.md` describes them.

use serde::{Deserialize, Serialize};
use smrlab_units::{Bytes, Extent, Lba, SectorSize, Sectors, Seed};

use super::ImageProblem;
use super::host::BootId;
use super::short_sectors::ShortSectors;
use crate::DriveConfig;
use crate::state::{Content, Defect, Edit, Placement, Slot, Wear, ZoneFailure, ZoneIndex};

/// Version 2 adds short sectors. An image without any stays at version 1, for earlier releases.
pub(super) const VERSION: u32 = 2;
const MAGIC: [u8; 16] = *b"smrlab drive\r\n\x1a\n";
/// Nothing else lies in the file's first block.
pub(super) const HEADER_BLOCK: Bytes = Bytes::kib(4);

/// Says where the log is. Rewriting it is what commits, so it fits into one host sector.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Header {
    pub version: u32,
    pub log_offset: Bytes,
    pub log_capacity: Bytes,
    pub log_length: Bytes,
    pub log_checksum: u32,
}

impl Default for Header {
    fn default() -> Self {
        let (log_offset, log_capacity, log_length, log_checksum) = Default::default();
        Self { version: 1, log_offset, log_capacity, log_length, log_checksum }
    }
}

impl Header {
    pub const BYTES: usize = 52;

    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        bytes.extend(self.version.to_le_bytes());
        bytes.extend(self.log_checksum.to_le_bytes());
        for size in [self.log_offset, self.log_capacity, self.log_length] {
            bytes.extend(size.0.to_le_bytes());
        }
        bytes.extend(crc32c::crc32c(&bytes).to_le_bytes());
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, ImageProblem> {
        let mut rest = bytes.strip_prefix(&MAGIC).ok_or(ImageProblem::Foreign)?;
        let damaged = || ImageProblem::damaged("its header is corrupt");
        // A later version may lay out the rest differently, its checksum included.
        let version = match u32::from_le_bytes(take(&mut rest).ok_or_else(damaged)?) {
            version if version > VERSION => return Err(ImageProblem::Newer { version }),
            version => version.max(1),
        };
        let log_checksum = u32::from_le_bytes(take(&mut rest).ok_or_else(damaged)?);
        let [log_offset, log_capacity, log_length] =
            take_numbers(&mut rest).ok_or_else(damaged)?.map(Bytes);
        let header = Self { version, log_offset, log_capacity, log_length, log_checksum };
        if bytes.starts_with(&header.encode()) { Ok(header) } else { Err(damaged()) }
    }
}

/// Takes the place of the header `base`, until the host goes down.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct UnsyncedHeader {
    pub header: Header,
    pub base: Header,
    pub boot: BootId,
}

impl UnsyncedHeader {
    pub const OFFSET: Bytes = Bytes(64);
    pub const END: usize = Self::OFFSET.0 as usize + 2 * Header::BYTES + size_of::<BootId>();

    pub fn encode(&self) -> Vec<u8> {
        [self.header.encode(), self.base.encode(), self.boot.0.to_be_bytes().into()].concat()
    }

    /// `block` is the start of the file.
    pub fn decode(block: &[u8]) -> Option<Self> {
        let mut rest = block.get(Self::OFFSET.as_usize()..)?;
        let mut next = || Header::decode(&take::<{ Header::BYTES }>(&mut rest)?).ok();
        let (header, base) = (next()?, next()?);
        Some(Self { header, base, boot: BootId(u128::from_be_bytes(take(&mut rest)?)) })
    }
}

/// What the drive is. It opens the log, as JSON.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub seed: Seed,
    pub config: DriveConfig,
}

impl Identity {
    pub(super) fn encode(&self) -> serde_json::Result<Vec<u8>> {
        let text = serde_json::to_vec(self)?;
        Ok([&(text.len() as u64).to_le_bytes()[..], &text].concat())
    }

    pub(super) fn decode(log: &mut &[u8]) -> Result<Self, ImageProblem> {
        let text = take_numbers(log).and_then(|[length]| log.split_off(..Bytes(length).as_usize()));
        let unusable = |why: String| ImageProblem::damaged(format!("its drive keys: {why}"));
        let identity: Self = serde_json::from_slice(text.unwrap_or_default())
            .map_err(|error| unusable(error.to_string()))?;
        identity.config.check().map_err(|error| unusable(error.to_string()))?;
        Ok(identity)
    }
}

mod record {
    pub const BLANK: u8 = 1;
    pub const ZEROES: u8 = 2;
    pub const CORRUPT: u8 = 3;
    pub const STORED: u8 = 4;
    pub const POINTER: u8 = 5;
    pub const ZONE_READ_ONLY: u8 = 6;
    pub const ZONE_OFFLINE: u8 = 7;
    pub const WEAR: u8 = 8;
    pub const DEAD: u8 = 9;
    pub const DEFECT: u8 = 10;
    pub const READ_ONLY: u8 = 11;
    pub const SHORT: u8 = 12;
}

/// The sectors and the first slot of an edit that stores short sectors.
fn short_run(edit: Edit) -> Option<(Extent, Slot)> {
    let Edit::Fill(run, Content::Stored(at) | Content::Inherited(_, at)) = edit else {
        return None;
    };
    Some((run, at.slot(run.start))).filter(|(_, slot)| slot.is_short())
}

/// The lowest version of the format that can hold `edits`.
pub(crate) fn version_for(mut edits: impl Iterator<Item = Edit>) -> u32 {
    if edits.any(|edit| short_run(edit).is_some()) { VERSION } else { 1 }
}

/// Like [`encode_edit`], but the bytes of short sectors follow their record.
pub(super) fn encode_record(edit: Edit, short: &ShortSectors, log: &mut Vec<u8>) {
    let Some((run, slot)) = short_run(edit) else { return encode_edit(edit, log) };
    log.push(record::SHORT);
    log.extend_from_slice([run.start.0, run.length.0, 0].map(u64::to_le_bytes).as_flattened());
    for sector in short.get(slot, run.length) {
        log.extend((sector.len() as u16).to_le_bytes());
        log.extend_from_slice(sector);
    }
}

/// Like [`decode_edit`], but it also reads short sectors, and adds them to `short`.
pub(super) fn decode_record(
    log: &mut &[u8],
    short: &mut ShortSectors,
    size: SectorSize,
) -> Option<Edit> {
    let Some(rest) = log.strip_prefix(&[record::SHORT]) else { return decode_edit(log) };
    *log = rest;
    let [start, length, _] = take_numbers(log)?;
    let sector = |_| {
        let bytes = usize::from(u16::from_le_bytes(take(log)?));
        log.split_off(..bytes).filter(|_| bytes <= size.as_usize())
    };
    let slot = short.insert((0..length).map(sector).collect::<Option<Vec<_>>>()?);
    let run = Extent::new(Lba(start), Sectors(length));
    Some(Edit::Fill(run, Content::Stored(Placement::of(run.start, slot))))
}

/// A record is a type and three numbers.
pub(crate) fn encode_edit(edit: Edit, log: &mut Vec<u8>) {
    let over = |extent: Extent, third| [extent.start.0, extent.length.0, third];
    let (kind, numbers) = match edit {
        Edit::Fill(extent, Content::Blank) => (record::BLANK, over(extent, 0)),
        Edit::Fill(extent, Content::Zeroes) => (record::ZEROES, over(extent, 0)),
        Edit::Fill(extent, Content::Destroyed) => (record::CORRUPT, over(extent, 0)),
        Edit::Fill(extent, Content::Stored(at)) => {
            (record::STORED, over(extent, at.slot(extent.start).0))
        }
        Edit::Fill(_, Content::Inherited(..)) => unreachable!("a kept image inherits nothing"),
        Edit::Pointer(zone, written) => (record::POINTER, [zone.0.into(), written.0, 0]),
        Edit::FailZone(zone, ZoneFailure::ReadOnly) => {
            (record::ZONE_READ_ONLY, [zone.0.into(), 0, 0])
        }
        Edit::FailZone(zone, ZoneFailure::Offline) => (record::ZONE_OFFLINE, [zone.0.into(), 0, 0]),
        Edit::Wear(extent, wear) => {
            (record::WEAR, over(extent, u64::from(wear.writes) << 32 | u64::from(wear.reads)))
        }
        Edit::Defect(extent, defect) => {
            (record::DEFECT, over(extent, defect.map_or(0, |defect| defect as u64 + 1)))
        }
        Edit::WriteProtect => (record::READ_ONLY, [0; 3]),
        Edit::FailDrive => (record::DEAD, [0; 3]),
    };
    log.push(kind);
    log.extend_from_slice(numbers.map(u64::to_le_bytes).as_flattened());
}

fn decode_edit(log: &mut &[u8]) -> Option<Edit> {
    let ([kind], [first, second, third]) = (take(log)?, take_numbers(log)?);
    let extent = Extent::new(Lba(first), Sectors(second));
    let zone = u32::try_from(first).ok().map(ZoneIndex);
    Some(match kind {
        record::BLANK => Edit::Fill(extent, Content::Blank),
        record::ZEROES => Edit::Fill(extent, Content::Zeroes),
        record::CORRUPT => Edit::Fill(extent, Content::Destroyed),
        record::STORED if !Slot(third.saturating_add(second)).is_short() => {
            Edit::Fill(extent, Content::Stored(Placement::of(extent.start, Slot(third))))
        }
        record::POINTER => Edit::Pointer(zone?, Sectors(second)),
        record::ZONE_READ_ONLY => Edit::FailZone(zone?, ZoneFailure::ReadOnly),
        record::ZONE_OFFLINE => Edit::FailZone(zone?, ZoneFailure::Offline),
        record::WEAR => {
            Edit::Wear(extent, Wear { writes: (third >> 32) as u32, reads: third as u32 })
        }
        record::DEFECT => {
            let defects = [
                None,
                Some(Defect::SilentlyCorrupt),
                Some(Defect::Unreadable),
                Some(Defect::PermanentlyUnreadable),
            ];
            Edit::Defect(extent, *defects.get(usize::try_from(third).ok()?)?)
        }
        record::READ_ONLY => Edit::WriteProtect,
        record::DEAD => Edit::FailDrive,
        _ => return None,
    })
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

fn take_numbers<const N: usize>(bytes: &mut &[u8]) -> Option<[u64; N]> {
    let mut numbers = [0; N];
    for number in &mut numbers {
        *number = u64::from_le_bytes(take(bytes)?);
    }
    Some(numbers)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_matches_the_format_document() {
        let extent = Extent::new(Lba(258), Sectors(3));
        let edit = Edit::Fill(extent, Content::Stored(Placement::of(extent.start, Slot(17))));
        let bytes = [4, 2, 1, 0, 0, 0, 0, 0, 0, 3, 0, 0, 0, 0, 0, 0, 0, 17, 0, 0, 0, 0, 0, 0, 0];
        let mut log = Vec::new();
        encode_edit(edit, &mut log);
        assert_eq!(log, bytes);
        assert_eq!(decode_edit(&mut &bytes[..]), Some(edit));
    }

    #[test]
    fn the_header_matches_the_format_document() {
        let header = Header {
            version: 1,
            log_offset: Bytes(0x1000),
            log_capacity: Bytes(0x2_0000),
            log_length: Bytes(0x0304),
            log_checksum: 0x0a0b_0c0d,
        };
        let bytes = header.encode();
        assert_eq!(bytes.len(), Header::BYTES);
        assert_eq!(bytes[..24], *b"smrlab drive\r\n\x1a\n\x01\0\0\0\x0d\x0c\x0b\x0a");
        assert_eq!(bytes[24..48], *b"\0\x10\0\0\0\0\0\0\0\0\x02\0\0\0\0\0\x04\x03\0\0\0\0\0\0");
        assert_eq!(Header::decode(&bytes).unwrap(), header);

        let unsynced = UnsyncedHeader { header, base: Header::default(), boot: BootId(0x0102) };
        let block = [vec![0; 64], unsynced.encode()].concat();
        assert_eq!(block[64..116], bytes);
        assert_eq!(block[116..168], Header::default().encode());
        assert_eq!(block[168..], *b"\0\0\0\0\0\0\0\0\0\0\0\0\0\0\x01\x02");
        assert_eq!(UnsyncedHeader::decode(&block), Some(unsynced));
    }
}
