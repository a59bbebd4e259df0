//! The keys of the one tree that holds all metadata.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use super::codec::{Reader, number_size, put_number};
use super::inode::Ino;
use crate::error::Result;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Key {
    /// An inode, or 0 for the filesystem's own tables.
    pub object: u64,
    pub kind: u8,
    pub offset: u64,
}

/// By field. Unlike the derived order it has no branch, which a binary search would mispredict.
impl Ord for Key {
    fn cmp(&self, other: &Self) -> Ordering {
        let (by_kind, by_offset) = (self.kind.cmp(&other.kind), self.offset.cmp(&other.offset));
        self.object.cmp(&other.object).then(by_kind).then(by_offset)
    }
}

impl PartialOrd for Key {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Key {
    pub fn encode(self, bytes: &mut Vec<u8>) {
        put_number(bytes, self.object);
        bytes.push(self.kind);
        put_number(bytes, self.offset);
    }

    pub fn decode(reader: &mut Reader<'_>) -> Result<Self> {
        Ok(Self { object: reader.number()?, kind: reader.byte()?, offset: reader.number()? })
    }

    pub const fn size(self) -> usize {
        number_size(self.object) + 1 + number_size(self.offset)
    }

    /// This key and all later ones of its object and kind.
    pub const fn onwards(self) -> RangeInclusive<Self> {
        self.up_to(u64::MAX)
    }

    pub const fn up_to(self, offset: u64) -> RangeInclusive<Self> {
        self..=Self { offset, ..self }
    }
}

/// The filesystem's own tables.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Table {
    /// Which blocks hold tree nodes.
    NodeMap = 1,
    /// Parts of the data area that are lent to metadata.
    MetadataExtent = 2,
    /// Inodes that have blocks to free after a crash.
    Orphan = 3,
    Zone = 4,
    Vacant = 5,
    /// The reverse map from a place on the drive to its file, for the cleaner.
    Owner = 6,
    /// Groups whose parity is yet to be made.
    Deferred = 7,
}

impl Table {
    pub const fn key(self, offset: u64) -> Key {
        Key { object: 0, kind: self as u8, offset }
    }

    pub const fn all(self) -> RangeInclusive<Key> {
        self.key(0).onwards()
    }
}

/// The kinds of item that belong to an inode.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Item {
    Inode = 1,
    Entry = 2,
    Target = 3,
    Xattr = 4,
    Extent = 5,
}

impl Item {
    pub const fn key(self, ino: Ino, offset: u64) -> Key {
        Key { object: ino.0, kind: self as u8, offset }
    }

    pub const fn all(self, ino: Ino) -> RangeInclusive<Key> {
        self.key(ino, 0).onwards()
    }
}
