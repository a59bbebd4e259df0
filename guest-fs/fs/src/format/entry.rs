//! A name in a directory.

use std::ops::RangeInclusive;

use smrlab_units::Seed;

use super::codec::{Reader, numbers};
use super::inode::{Ino, Kind};
use crate::error::Result;

pub const MAX_NAME: usize = 255;
/// Positions 0 to 2 are left to the start of a listing and to `.` and `..`.
const FIRST_POSITION: u64 = 1 << 8;

/// One name in a directory.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    pub name: Vec<u8>,
    pub ino: Ino,
    pub kind: Kind,
    /// Its place in the directory, which never changes: a listing resumes after it.
    pub cookie: u64,
}

impl Entry {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut bytes = numbers(&[self.ino.0, self.kind as u64]);
        bytes.extend_from_slice(&self.name);
        bytes
    }

    pub(crate) fn decode(cookie: u64, bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader::new(bytes, "a directory entry");
        let ino = Ino(reader.count()?);
        let kind = Kind::of_mode(u32::from(reader.byte()?) << 12);
        let name = reader.rest().to_vec();
        reader.require(is_valid_name(&name) && name.len() <= MAX_NAME)?;
        Ok(Self { name, ino, kind: kind.ok_or_else(|| reader.malformed())?, cookie })
    }
}

/// Whether a directory can hold `name`, leaving its length aside.
pub fn is_valid_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && !name.contains(&b'/') && !name.contains(&0)
}

/// The 256 places at which `name` may be.
///
/// A plain hash would scatter the creates in a large directory over as many leaves. So the last
/// three digits of a name stay out of the hash, and a thousand numbered files lie together.
pub fn positions(name: &[u8]) -> RangeInclusive<u64> {
    let end = name.iter().rposition(u8::is_ascii_digit).map_or(0, |last| last + 1);
    let digits = name[..end].iter().rev().take(3).take_while(|byte| byte.is_ascii_digit()).count();
    let (mut hash, mut number) = (Seed(0), 0);
    for (index, &byte) in name.iter().enumerate() {
        if (end - digits..end).contains(&index) {
            number = number * 10 + u64::from(byte - b'0');
            hash = hash.with(0);
        } else {
            hash = hash.with(byte.into());
        }
    }
    let first = FIRST_POSITION + (hash.0 >> 20 << 18 | number << 8);
    first..=first + 255
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_matches_the_format_document() {
        let entry = Entry { name: b"ab".to_vec(), ino: Ino(300), kind: Kind::File, cookie: 7 };
        assert_eq!(entry.encode(), [0xac, 2, 8, b'a', b'b']);
        assert_eq!(Entry::decode(7, &entry.encode()).unwrap(), entry);
    }

    #[test]
    fn numbered_names_lie_together() {
        let start = |name: &str| *positions(name.as_bytes()).start();
        assert_eq!(start("mail41999.txt") - start("mail41000.txt"), 999 << 8);
        assert!(start("mail42000.txt").abs_diff(start("mail41999.txt")) > 1 << 18);
    }
}
