//! The command port: a small virtio disk that carries the CDBs which virtio-blk cannot.
//!
//! A client writes a request into a slot, and reads the reply back. The command runs once the
//! checksums show that the whole request has arrived, provided that it carries the port's instance
//! and the slot's next sequence number. Running it consumes that number, so a repeated write does
//! nothing. `docs/command-port.md` specifies the bytes.

use smrlab_units::Seed;
use twox_hash::XxHash64;
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout};

pub use crate::deprecated::port::*;

/// The port's sector size.
pub const BLOCK: usize = 4096;
/// The number of clients that can use a port at once.
pub const SLOTS: usize = 64;
/// The size of the header that precedes the data of a request or a reply.
pub const HEADER: usize = size_of::<Header>();
/// The most data that one command moves.
pub const MAX_DATA: usize = 1 << 20;
/// The size of an area. The first area describes the port, and then each slot has a request area
/// and a reply area.
pub const AREA: u64 = 2 << 20;
pub const CAPACITY: u64 = AREA * (1 + 2 * SLOTS as u64);
/// The offset of the block that lists the drive's latest [`Failure`]s, newest first.
pub const FAILURES_OFFSET: u64 = BLOCK as u64;
pub const FAILURES: usize = BLOCK / size_of::<Failure>();

const _: () = assert!(HEADER == 512 && (HEADER + MAX_DATA) as u64 <= AREA);

const VERSION: u32 = 1;
const IDENTITY_MAGIC: [u8; 8] = *b"SMRLPORT";
const REQUEST_MAGIC: [u8; 8] = *b"SMRLCMND";
const REPLY_MAGIC: [u8; 8] = *b"SMRLRPLY";
const DISK_PREFIX: &str = "smrdisk";
const PORT_PREFIX: &str = "smrport";
/// The longest serial number that virtio-blk can report.
const SERIAL_LENGTH: usize = 20;

pub const fn request_offset(slot: usize) -> u64 {
    AREA * (1 + 2 * slot as u64)
}

pub const fn reply_offset(slot: usize) -> u64 {
    request_offset(slot) + AREA
}

/// The serial number of the drive served as `name`. A name that would not fit, or that udev would
/// alter, is replaced by its hash.
pub fn disk_serial(name: &str) -> String {
    let readable = format!("{DISK_PREFIX}-{name}");
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    if readable.len() <= SERIAL_LENGTH && name.bytes().all(is_plain) {
        return readable;
    }
    format!("{DISK_PREFIX}.{:012x}", Seed(0).named(name).0 >> 16)
}

/// The serial number of a disk's port, or `None` if the disk is not an smrlab drive.
pub fn port_serial(disk_serial: &str) -> Option<String> {
    disk_serial.strip_prefix(DISK_PREFIX).map(|rest| format!("{PORT_PREFIX}{rest}"))
}

pub fn is_port_serial(serial: &str) -> bool {
    serial.starts_with(PORT_PREFIX)
}

/// The checksum is deliberately not a CRC. All blocks that end in their own CRC have the same
/// overall CRC, so stale data of that kind would pass.
fn checksum(bytes: &[u8]) -> u64 {
    XxHash64::oneshot(0, bytes)
}

/// Copies as much of `bytes` as fits into a zero-padded field, and returns the length copied.
fn padded<const LENGTH: usize>(bytes: &[u8]) -> ([u8; LENGTH], u8) {
    let mut field = [0; LENGTH];
    let length = bytes.len().min(LENGTH).min(u8::MAX.into());
    field[..length].copy_from_slice(&bytes[..length]);
    (field, length as u8)
}

/// Why a disk cannot be used as a command port.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum IdentityError {
    #[error("it is not a command port")]
    Foreign,
    #[error("it speaks version {0} of the command port, and this smrlab speaks {VERSION}")]
    Version(u32),
}

/// The start of the port's first block.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Identity {
    magic: [u8; 8],
    version: U32,
    disk_serial: [u8; SERIAL_LENGTH],
    instance: U64,
}

impl Identity {
    pub fn new(disk_serial: &str, instance: u64) -> Self {
        let (disk_serial, _) = padded(disk_serial.as_bytes());
        Self {
            magic: IDENTITY_MAGIC,
            version: VERSION.into(),
            disk_serial,
            instance: instance.into(),
        }
    }

    pub fn decode(block: &[u8]) -> Result<Self, IdentityError> {
        match Self::read_from_prefix(block) {
            Ok((Self { magic: IDENTITY_MAGIC, version, .. }, _)) if version != VERSION => {
                Err(IdentityError::Version(version.get()))
            }
            Ok((identity @ Self { magic: IDENTITY_MAGIC, .. }, _)) => Ok(identity),
            _ => Err(IdentityError::Foreign),
        }
    }

    pub fn encode(&self) -> &[u8] {
        self.as_bytes()
    }

    /// A random number that each server chooses at start-up, so that it never runs a request that
    /// was meant for an earlier server.
    pub fn instance(&self) -> u64 {
        self.instance.get()
    }
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    /// The checksum of the header's bytes after this field.
    checksum: U64,
    instance: U64,
    sequence: U64,
    data_checksum: U64,
    length: U32,
    direction: u8,
    cdb_or_sense_length: u8,
    reserved: [u8; 18],
    /// The CDB in a request, and the sense data in a reply.
    cdb_or_sense: [u8; 448],
}

impl Header {
    const CHECKSUM_START: usize = 16;
    const NO_DATA: u8 = 0;
    const FROM_DRIVE: u8 = 1;
    const TO_DRIVE: u8 = 2;

    fn new(magic: [u8; 8], turn: Turn, cdb_or_sense: &[u8], length: usize) -> Self {
        let (cdb_or_sense, cdb_or_sense_length) = padded(cdb_or_sense);
        Self {
            magic,
            instance: turn.instance.into(),
            sequence: turn.sequence.into(),
            length: u32::try_from(length).unwrap_or(u32::MAX).into(),
            cdb_or_sense,
            cdb_or_sense_length,
            ..Self::new_zeroed()
        }
    }

    fn with_checksums(mut self, data: &[u8]) -> [u8; HEADER] {
        self.data_checksum = checksum(data).into();
        self.checksum = checksum(&self.as_bytes()[Self::CHECKSUM_START..]).into();
        zerocopy::transmute!(self)
    }

    /// Returns the header at the start of `area`, if it is valid, and the bytes after it.
    fn find(area: &[u8], magic: [u8; 8]) -> Option<(&Self, &[u8])> {
        let (header, rest) = Self::ref_from_prefix(area).ok()?;
        let is_valid = header.magic == magic
            && header.checksum == checksum(&header.as_bytes()[Self::CHECKSUM_START..])
            && header.length() <= MAX_DATA;
        is_valid.then_some((header, rest))
    }

    fn data<'a>(&self, rest: &'a [u8]) -> Option<&'a [u8]> {
        rest.get(..self.length()).filter(|data| self.data_checksum == checksum(data))
    }

    fn length(&self) -> usize {
        self.length.get() as usize
    }

    fn turn(&self) -> Turn {
        Turn { instance: self.instance.get(), sequence: self.sequence.get() }
    }

    fn cdb_or_sense(&self) -> &[u8] {
        &self.cdb_or_sense[..self.cdb_or_sense_length.into()]
    }
}

/// Identifies one command of a slot by the server's instance and a sequence number. The reply area
/// of an unused slot has sequence number 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Turn {
    pub instance: u64,
    pub sequence: u64,
}

impl Turn {
    pub fn next(self) -> Self {
        Self { sequence: self.sequence.wrapping_add(1), ..self }
    }

    /// The command that a reply area answers. Only the header is checked.
    pub fn answered(area: &[u8]) -> Option<Self> {
        Header::find(area, REPLY_MAGIC).map(|(header, _)| header.turn())
    }
}

/// The data of a [`PortRequest`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transfer<'a> {
    None,
    /// The drive may return up to this many bytes.
    FromDrive(usize),
    ToDrive(&'a [u8]),
}

/// A command, as a client writes it into a slot's request area.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortRequest<'a> {
    pub turn: Turn,
    pub cdb: &'a [u8],
    pub transfer: Transfer<'a>,
}

impl<'a> PortRequest<'a> {
    /// Returns the header, and the data that must follow it in the area.
    pub fn encode(&self) -> ([u8; HEADER], &'a [u8]) {
        let (direction, length, data) = match self.transfer {
            Transfer::None => (Header::NO_DATA, 0, &[][..]),
            Transfer::FromDrive(length) => (Header::FROM_DRIVE, length, &[][..]),
            Transfer::ToDrive(data) => (Header::TO_DRIVE, data.len(), data),
        };
        let header =
            Header { direction, ..Header::new(REQUEST_MAGIC, self.turn, self.cdb, length) };
        (header.with_checksums(data), data)
    }

    /// Returns `None` unless `area` holds a complete request for `turn`.
    pub fn decode(area: &'a [u8], turn: Turn) -> Option<Self> {
        let (header, rest) =
            Header::find(area, REQUEST_MAGIC).filter(|(header, _)| header.turn() == turn)?;
        let transfer = match header.direction {
            Header::NO_DATA => Transfer::None,
            Header::FROM_DRIVE => Transfer::FromDrive(header.length()),
            Header::TO_DRIVE => Transfer::ToDrive(header.data(rest)?),
            _ => return None,
        };
        Some(Self { turn, cdb: header.cdb_or_sense(), transfer })
    }
}

/// The outcome of a command, as a client reads it from a slot's reply area.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortReply<'a> {
    pub turn: Turn,
    /// The sense data, which is empty if the status is GOOD.
    pub sense: &'a [u8],
    /// The number of bytes transferred, in either direction.
    pub transferred: usize,
    /// The data that the drive returned. It is empty for a command that sends data.
    pub data: &'a [u8],
}

impl<'a> PortReply<'a> {
    /// Returns the header that must precede `self.data` in the area.
    pub fn encode(&self) -> [u8; HEADER] {
        let direction = if self.data.is_empty() { Header::NO_DATA } else { Header::FROM_DRIVE };
        Header { direction, ..Header::new(REPLY_MAGIC, self.turn, self.sense, self.transferred) }
            .with_checksums(self.data)
    }

    /// Returns `None` unless `area` holds a complete reply.
    pub fn decode(area: &'a [u8]) -> Option<Self> {
        let (header, rest) = Header::find(area, REPLY_MAGIC)?;
        let data = if header.direction == Header::FROM_DRIVE { header.data(rest)? } else { &[] };
        Some(Self {
            turn: header.turn(),
            sense: header.cdb_or_sense(),
            transferred: header.length(),
            data,
        })
    }
}

/// The sense data of a failed request to the drive's own virtio-blk disk. virtio-blk itself can
/// report only that an I/O error occurred.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub struct Failure {
    cdb: [u8; 16],
    transferred: U32,
    sense_length: u8,
    sense: [u8; 107],
}

impl Failure {
    pub fn new(cdb: &[u8], transferred: usize, sense: &[u8]) -> Self {
        let (sense, sense_length) = padded(sense);
        let transferred = u32::try_from(transferred).unwrap_or(u32::MAX).into();
        Self { cdb: padded(cdb).0, transferred, sense_length, sense }
    }

    pub fn encode(&self) -> &[u8] {
        self.as_bytes()
    }

    /// The latest failure of the command `cdb` in the block of failures.
    pub fn find(block: &[u8], cdb: &[u8]) -> Option<Self> {
        let (failures, _) = <[Self]>::ref_from_prefix(block).ok()?;
        let (cdb, _) = padded(cdb);
        failures.iter().find(|failure| failure.cdb == cdb && failure.sense_length > 0).copied()
    }

    pub fn transferred(&self) -> usize {
        self.transferred.get() as usize
    }

    pub fn sense(&self) -> &[u8] {
        self.sense.get(..self.sense_length.into()).unwrap_or(&self.sense)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TURN: Turn = Turn { instance: 0x1122, sequence: 3 };

    fn request_area() -> Vec<u8> {
        let request =
            PortRequest { turn: TURN, cdb: &[0xc1, 7], transfer: Transfer::ToDrive(b"abc") };
        let (header, data) = request.encode();
        let area = [&header, data].concat();
        assert_eq!(PortRequest::decode(&area, TURN), Some(request));
        area
    }

    #[test]
    fn a_request_has_the_bytes_that_the_manual_gives() {
        let area = request_area();
        assert_eq!(&area[..8], b"SMRLCMND");
        assert_eq!(area[8..16], XxHash64::oneshot(0, &area[16..512]).to_le_bytes());
        assert_eq!(area[16..32], [0x22, 0x11, 0, 0, 0, 0, 0, 0, 3, 0, 0, 0, 0, 0, 0, 0]);
        // XXH64 of "abc", from the algorithm's test vectors.
        assert_eq!(area[32..40], 0x44bc_2cf5_ad77_0999_u64.to_le_bytes());
        assert_eq!(area[40..46], [3, 0, 0, 0, 2, 2]);
        assert_eq!(area[64..67], [0xc1, 7, 0]);
        assert_eq!(&area[512..], b"abc");
    }

    #[test]
    fn a_request_with_any_byte_changed_or_missing_is_rejected() {
        let area = request_area();
        for index in 0..area.len() {
            let mut changed = area.clone();
            changed[index] ^= 1;
            assert_eq!(PortRequest::decode(&changed, TURN), None, "byte {index}");
            assert_eq!(PortRequest::decode(&area[..index], TURN), None, "length {index}");
        }
    }

    #[test]
    fn the_identity_has_the_bytes_that_the_manual_gives_and_a_newer_one_is_refused() {
        let mut block = Identity::new("smrdisk-a", 9).encode().to_vec();
        assert_eq!(block, b"SMRLPORT\x01\0\0\0smrdisk-a\0\0\0\0\0\0\0\0\0\0\0\x09\0\0\0\0\0\0\0");
        block[8] = 2;
        assert_eq!(Identity::decode(&block).unwrap_err(), IdentityError::Version(2));
        assert_eq!(Identity::decode(&[0; BLOCK]).unwrap_err(), IdentityError::Foreign);
    }

    #[test]
    fn serials_fit_virtio_and_stay_distinct() {
        assert_eq!(disk_serial("main"), "smrdisk-main");
        assert_eq!(port_serial("smrdisk-main").unwrap(), "smrport-main");
        let long = "a-name-that-is-longer-than-any-serial";
        let names = [&format!("{long}0"), &format!("{long}1"), "a b", "a_b", "é", "twelve-bytes"];
        let serials = std::collections::BTreeSet::from(names.map(disk_serial));
        assert_eq!(serials.len(), names.len());
        assert!(serials.iter().all(|serial| serial.len() <= 20 && serial.is_ascii()));
    }
}
