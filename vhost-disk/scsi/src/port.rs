//! The command port: a small virtio disk that carries the CDBs which virtio-blk cannot.
//!
//! A command runs when its slot holds all of it and it bears the port's instance and the slot's
//! next sequence number. The checksums say that all of it is there, and running it uses the
//! number up. `docs/command-port.md` gives the bytes.

use smrlab_units::Seed;
use twox_hash::XxHash64;
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout};

/// The port's sector size.
pub const BLOCK: usize = 4096;
pub const SLOTS: usize = 64;
/// What comes before the data of a request or a reply.
pub const HEADER: usize = size_of::<Header>();
/// The most data that one command moves.
pub const MAX_DATA: usize = 1 << 20;
/// The first of the port's areas describes it. Then each slot has two.
pub const AREA: u64 = 2 << 20;
pub const CAPACITY: u64 = AREA * (1 + 2 * SLOTS as u64);
/// Where the drive's latest [`Failure`]s are, newest first.
pub const FAILURES_OFFSET: u64 = BLOCK as u64;
pub const FAILURES: usize = BLOCK / size_of::<Failure>();

const _: () = assert!(HEADER == 512 && (HEADER + MAX_DATA) as u64 <= AREA);

const VERSION: u32 = 1;
const IDENTITY_MAGIC: [u8; 8] = *b"SMRLPORT";
const REQUEST_MAGIC: [u8; 8] = *b"SMRLCMND";
const REPLY_MAGIC: [u8; 8] = *b"SMRLRPLY";
const DISK_PREFIX: &str = "smrdisk";
const PORT_PREFIX: &str = "smrport";
/// virtio's limit.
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

/// The serial number of a disk's port. `None` for a disk that is not one of ours.
pub fn port_serial(disk_serial: &str) -> Option<String> {
    disk_serial.strip_prefix(DISK_PREFIX).map(|rest| format!("{PORT_PREFIX}{rest}"))
}

pub fn is_port_serial(serial: &str) -> bool {
    serial.starts_with(PORT_PREFIX)
}

/// Not a CRC: all blocks that end in their own CRC have the same one, so stale data would pass.
fn checksum(bytes: &[u8]) -> u64 {
    XxHash64::oneshot(0, bytes)
}

/// As much of `bytes` as fits, and how much that is.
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

    /// Drawn anew by each server, so that none runs what was sent to another.
    pub fn instance(&self) -> u64 {
        self.instance.get()
    }
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    /// Of the rest of the header.
    checksum: U64,
    instance: U64,
    sequence: U64,
    data_checksum: U64,
    length: U32,
    direction: u8,
    text_length: u8,
    reserved: [u8; 18],
    /// The CDB or the sense data.
    text: [u8; 448],
}

impl Header {
    const UNCHECKED: usize = 16;
    const NO_DATA: u8 = 0;
    const FROM_DRIVE: u8 = 1;
    const TO_DRIVE: u8 = 2;

    fn new(magic: [u8; 8], turn: Turn, text: &[u8], length: usize) -> Self {
        let (text, text_length) = padded(text);
        Self {
            magic,
            instance: turn.instance.into(),
            sequence: turn.sequence.into(),
            length: u32::try_from(length).unwrap_or(u32::MAX).into(),
            text,
            text_length,
            ..Self::new_zeroed()
        }
    }

    fn seal(mut self, data: &[u8]) -> [u8; HEADER] {
        self.data_checksum = checksum(data).into();
        self.checksum = checksum(&self.as_bytes()[Self::UNCHECKED..]).into();
        zerocopy::transmute!(self)
    }

    /// The header at the start of `area` and what follows it.
    fn find(area: &[u8], magic: [u8; 8]) -> Option<(&Self, &[u8])> {
        let (header, rest) = Self::ref_from_prefix(area).ok()?;
        let is_whole = header.magic == magic
            && header.checksum == checksum(&header.as_bytes()[Self::UNCHECKED..])
            && header.length() <= MAX_DATA;
        is_whole.then_some((header, rest))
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

    fn text(&self) -> &[u8] {
        &self.text[..self.text_length.into()]
    }
}

/// One command's place in the life of a slot. A new slot has answered sequence 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Turn {
    pub instance: u64,
    pub sequence: u64,
}

impl Turn {
    pub fn next(self) -> Self {
        Self { sequence: self.sequence.wrapping_add(1), ..self }
    }

    /// The turn that a reply area answers, from its header alone.
    pub fn answered(area: &[u8]) -> Option<Self> {
        Header::find(area, REPLY_MAGIC).map(|(header, _)| header.turn())
    }
}

/// The data of a [`Request`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transfer<'a> {
    None,
    /// At most this many bytes.
    FromDrive(usize),
    ToDrive(&'a [u8]),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request<'a> {
    pub turn: Turn,
    pub cdb: &'a [u8],
    pub transfer: Transfer<'a>,
}

impl<'a> Request<'a> {
    /// The header, and the data that follows it in the area.
    pub fn encode(&self) -> ([u8; HEADER], &'a [u8]) {
        let (direction, length, data) = match self.transfer {
            Transfer::None => (Header::NO_DATA, 0, &[][..]),
            Transfer::FromDrive(length) => (Header::FROM_DRIVE, length, &[][..]),
            Transfer::ToDrive(data) => (Header::TO_DRIVE, data.len(), data),
        };
        let header =
            Header { direction, ..Header::new(REQUEST_MAGIC, self.turn, self.cdb, length) };
        (header.seal(data), data)
    }

    /// `None` unless `area` holds the whole of a request for `turn`.
    pub fn decode(area: &'a [u8], turn: Turn) -> Option<Self> {
        let (header, rest) =
            Header::find(area, REQUEST_MAGIC).filter(|(header, _)| header.turn() == turn)?;
        let transfer = match header.direction {
            Header::NO_DATA => Transfer::None,
            Header::FROM_DRIVE => Transfer::FromDrive(header.length()),
            Header::TO_DRIVE => Transfer::ToDrive(header.data(rest)?),
            _ => return None,
        };
        Some(Self { turn, cdb: header.text(), transfer })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Answer<'a> {
    pub turn: Turn,
    /// Empty if the status is GOOD.
    pub sense: &'a [u8],
    /// Bytes moved, either way.
    pub transferred: usize,
    /// Those bytes if they came from the drive, or else empty.
    pub data: &'a [u8],
}

impl<'a> Answer<'a> {
    /// The header that goes before `self.data`.
    pub fn encode(&self) -> [u8; HEADER] {
        let direction = if self.data.is_empty() { Header::NO_DATA } else { Header::FROM_DRIVE };
        Header { direction, ..Header::new(REPLY_MAGIC, self.turn, self.sense, self.transferred) }
            .seal(self.data)
    }

    /// `None` unless `area` holds the whole of a reply.
    pub fn decode(area: &'a [u8]) -> Option<Self> {
        let (header, rest) = Header::find(area, REPLY_MAGIC)?;
        let data = if header.direction == Header::FROM_DRIVE { header.data(rest)? } else { &[] };
        Some(Self { turn: header.turn(), sense: header.text(), transferred: header.length(), data })
    }
}

/// Why a request to the drive's own disk failed, which virtio-blk has no way to say.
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
        let request = Request { turn: TURN, cdb: &[0xc1, 7], transfer: Transfer::ToDrive(b"abc") };
        let (header, data) = request.encode();
        let area = [&header, data].concat();
        assert_eq!(Request::decode(&area, TURN), Some(request));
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
    fn a_request_with_any_byte_changed_or_missing_is_not_one() {
        let area = request_area();
        for index in 0..area.len() {
            let mut changed = area.clone();
            changed[index] ^= 1;
            assert_eq!(Request::decode(&changed, TURN), None, "byte {index}");
            assert_eq!(Request::decode(&area[..index], TURN), None, "length {index}");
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
