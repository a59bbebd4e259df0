//! A file's attributes.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use smrlab_codes::Class;

use super::codec::{Reader, numbers};
use crate::error::Result;

/// The largest size that `off_t` can hold.
pub const MAX_FILE_SIZE: u64 = i64::MAX as u64;
const NANOS_PER_SECOND: u32 = 1_000_000_000;
pub const PERMISSION_BITS: u16 = 0o7777;

/// An inode's number. None is ever used twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ino(pub u64);

impl Ino {
    pub const ROOT: Self = Self(1);
}

impl fmt::Display for Ino {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "inode {}", self.0)
    }
}

/// The kinds of file, numbered as in the top four bits of `st_mode`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Fifo = 1,
    CharacterDevice = 2,
    Directory = 4,
    BlockDevice = 6,
    File = 8,
    Symlink = 10,
    Socket = 12,
}

impl Kind {
    /// The kind in an `st_mode`.
    pub fn of_mode(mode: u32) -> Option<Self> {
        use Kind::*;
        [Fifo, CharacterDevice, Directory, BlockDevice, File, Symlink, Socket]
            .into_iter()
            .find(|&kind| kind as u32 == mode >> 12)
    }
}

/// Who owns a file, and who may do what with it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Access {
    /// The permission, set-id and sticky bits.
    pub mode: u16,
    pub uid: u32,
    pub gid: u32,
}

impl Access {
    /// Owned by root.
    pub const fn mode(mode: u16) -> Self {
        Self { mode, uid: 0, gid: 0 }
    }
}

/// An inode, as `stat` reports it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attributes {
    pub ino: Ino,
    pub kind: Kind,
    pub access: Access,
    pub links: u32,
    pub size: u64,
    /// The 4096-byte blocks that hold its data and its redundancy, or are set aside for them.
    pub blocks: u64,
    /// The device that a device file stands for.
    pub device: u32,
    /// A directory's parent. For any other file, the directory that it was made in.
    pub parent: Ino,
    pub accessed: SystemTime,
    pub modified: SystemTime,
    pub changed: SystemTime,
    /// How a file's data is protected. What is made in a directory starts with its class.
    pub class: Class,
    /// How often data of an immutable file has been overwritten.
    pub(crate) updates: u8,
}

impl Attributes {
    pub(crate) fn new(ino: Ino, kind: Kind, access: Access, parent: Ino, now: SystemTime) -> Self {
        Self {
            ino,
            kind,
            access: Access { mode: access.mode & PERMISSION_BITS, ..access },
            links: if kind == Kind::Directory { 2 } else { 1 },
            size: 0,
            blocks: 0,
            device: 0,
            parent,
            accessed: now,
            modified: now,
            changed: now,
            class: Class::None,
            updates: 0,
        }
    }

    /// Sets the time stamps for a change to the contents.
    pub(crate) fn touch(&mut self, now: SystemTime) {
        (self.modified, self.changed) = (now, now);
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut bytes = numbers(&[
            (self.kind as u64) << 12 | u64::from(self.access.mode),
            self.access.uid.into(),
            self.access.gid.into(),
            self.links.into(),
            self.size,
            self.blocks,
            self.device.into(),
            self.parent.0,
        ]);
        // Times have a fixed size, so that the clock never decides where a node splits.
        for time in [self.accessed, self.modified, self.changed] {
            let (seconds, nanos) = since_epoch(time);
            bytes.extend(seconds.to_le_bytes());
            bytes.extend(nanos.to_le_bytes());
        }
        if self.class != Class::None {
            bytes.extend([self.class as u8, self.updates]);
        }
        bytes
    }

    pub(crate) fn decode(ino: Ino, bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader::new(bytes, "an inode");
        let mode: u16 = reader.narrow()?;
        let mut inode = Self {
            ino,
            kind: Kind::of_mode(mode.into()).ok_or_else(|| reader.malformed())?,
            access: Access {
                mode: mode & PERMISSION_BITS,
                uid: reader.narrow()?,
                gid: reader.narrow()?,
            },
            links: reader.narrow()?,
            size: reader.number()?,
            blocks: reader.count()?,
            device: reader.narrow()?,
            parent: Ino(reader.count()?),
            accessed: read_time(&mut reader)?,
            modified: read_time(&mut reader)?,
            changed: read_time(&mut reader)?,
            class: Class::None,
            updates: 0,
        };
        if let [class, updates] = *reader.rest() {
            inode.class = *Class::ALL.get(usize::from(class)).ok_or_else(|| reader.malformed())?;
            inode.updates = updates;
        }
        reader.require(inode.size <= MAX_FILE_SIZE).map(|()| inode)
    }
}

fn since_epoch(time: SystemTime) -> (i64, u32) {
    let nanos = match time.duration_since(UNIX_EPOCH) {
        Ok(after) => after.as_nanos() as i128,
        Err(before) => -(before.duration().as_nanos() as i128),
    };
    let second = i128::from(NANOS_PER_SECOND);
    (nanos.div_euclid(second) as i64, nanos.rem_euclid(second) as u32)
}

fn read_time(reader: &mut Reader<'_>) -> Result<SystemTime> {
    let (seconds, nanos) = (i64::from_le_bytes(reader.array()?), reader.word()?);
    reader.require(nanos < NANOS_PER_SECOND)?;
    let whole = Duration::from_secs(seconds.unsigned_abs());
    let time =
        if seconds < 0 { UNIX_EPOCH.checked_sub(whole) } else { UNIX_EPOCH.checked_add(whole) };
    time.and_then(|time| time.checked_add(Duration::new(0, nanos)))
        .ok_or_else(|| reader.malformed())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_inode_matches_the_format_document() {
        let before_1970 = UNIX_EPOCH - Duration::new(1, NANOS_PER_SECOND - 5);
        let access = Access { mode: 0o644, uid: 1, gid: 2 };
        let inode = Attributes::new(Ino(9), Kind::File, access, Ino(3), before_1970);
        let inode = Attributes { size: 300, blocks: 1, ..inode };
        let time = [0xfe, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 5, 0, 0, 0];
        let bytes = [&[0xa4, 0x83, 2, 1, 2, 1, 0xac, 2, 1, 0, 3][..], &time, &time, &time].concat();
        assert_eq!(inode.encode(), bytes);
        assert_eq!(Attributes::decode(Ino(9), &bytes).unwrap(), inode);
    }
}
