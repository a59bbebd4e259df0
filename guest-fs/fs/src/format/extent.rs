//! Where a file's blocks are, and the reverse map from a place to its file.
//!
//! Both are keyed by their last block, so that a forward search finds what covers a block.

use std::ops::Range;

use super::codec::{Reader, number_size, numbers};
use super::history::History;
use super::inode::Ino;
use super::key::{Item, Key, Table};
use super::protection::END_OF_SECTORS;
use crate::block::Run;
use crate::error::{Result, damaged};

/// This limit on an extent's blocks keeps its checksums well within one item.
pub const MAX_EXTENT: u64 = 128;

const RESERVED: u8 = 0;
const PLAIN: u8 = 1;
const DATALESS: u8 = 2;

/// Consecutive blocks of a file, or logical sectors if it is protected.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Extent {
    /// The logical sectors that it maps.
    pub span: Range<u64>,
    /// It is `None` if `fallocate` has only promised them space. They then read as zeros.
    pub data: Option<Data>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Data {
    pub start: u64,
    /// The log that it was written to.
    pub log: u8,
    /// One for each block, or none in a dataless filesystem.
    pub checksums: Vec<u32>,
    /// Only logs that keep history store one.
    pub history: Option<History>,
}

/// The bytes of checksums that a leaf's item leaves out because it is a dataless extent. Its node
/// counts them all the same, so that the tree has the shape that it would have with data.
pub fn omitted_bytes(key: Key, value: &[u8]) -> usize {
    match *value {
        // The first byte of the count is all of it below 128, and exactly 128 at 128.
        [DATALESS, blocks, ..] if key.kind == Item::Extent as u8 && key.object != 0 => {
            usize::from(blocks).min(MAX_EXTENT as usize) * size_of::<u32>()
        }
        _ => 0,
    }
}

impl Extent {
    pub fn blocks(&self) -> u64 {
        self.span.end - self.span.start
    }

    /// Where it is on the drive.
    pub fn run(&self) -> Option<Run> {
        self.data.as_ref().map(|data| Run::new(data.start, self.blocks()))
    }

    /// Refuses an extent without checksums in a filesystem with data, and the reverse.
    pub fn belonging_to(self, is_dataless: bool) -> Result<Self> {
        match &self.data {
            Some(data) if data.checksums.is_empty() != is_dataless => {
                Err(damaged("an extent and the superblock differ on whether there is file data"))
            }
            _ => Ok(self),
        }
    }

    pub fn key(&self, ino: Ino) -> Key {
        Item::Extent.key(ino, self.span.end - 1)
    }

    /// The part that lies in `span`, if any does.
    pub fn part(&self, span: Range<u64>) -> Option<Self> {
        let span = span.start.max(self.span.start)..span.end.min(self.span.end);
        if span.is_empty() {
            return None;
        }
        let (skip, end) = (span.start - self.span.start, span.end - self.span.start);
        let data = self.data.as_ref().map(|data| Data {
            start: data.start + skip,
            log: data.log,
            checksums: data.checksums.get(skip as usize..end as usize).unwrap_or_default().to_vec(),
            history: data.history,
        });
        Some(Self { span, data })
    }

    pub fn owner(&self, ino: Ino) -> Option<Owner> {
        self.run().map(|run| Owner { run, ino, first: self.span.start })
    }

    pub fn encode(&self) -> Vec<u8> {
        let Some(data) = &self.data else { return numbers(&[RESERVED.into(), self.blocks()]) };
        let layout = if data.checksums.is_empty() { DATALESS } else { PLAIN };
        let mut bytes = numbers(&[layout.into(), self.blocks(), data.start, data.log.into()]);
        bytes.extend(data.checksums.iter().flat_map(|checksum| checksum.to_le_bytes()));
        bytes.extend(data.history.map(History::encode).unwrap_or_default());
        bytes
    }

    pub fn decode(key: Key, bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader::new(bytes, "an extent");
        let (layout, blocks) = (reader.byte()?, reader.count()?);
        reader.require(key.offset < END_OF_SECTORS && (1..=key.offset + 1).contains(&blocks))?;
        let data = match layout {
            RESERVED => None,
            PLAIN if blocks <= MAX_EXTENT => Some(Data {
                start: reader.count()?,
                log: reader.narrow()?,
                checksums: (0..blocks).map(|_| reader.word()).collect::<Result<_>>()?,
                history: History::decode(&mut reader)?,
            }),
            DATALESS if blocks <= MAX_EXTENT => Some(Data {
                start: reader.count()?,
                log: reader.narrow()?,
                checksums: Vec::new(),
                history: History::decode(&mut reader)?,
            }),
            _ => return Err(reader.malformed()),
        };
        Ok(Self { span: key.offset + 1 - blocks..key.offset + 1, data })
    }
}

/// Says that `run` holds the blocks of `ino` from `first` on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Owner {
    pub run: Run,
    pub ino: Ino,
    pub first: u64,
}

impl Owner {
    pub fn key(self) -> Key {
        Table::Owner.key(self.run.end() - 1)
    }

    pub fn span(self) -> Range<u64> {
        self.first..self.first + self.run.blocks
    }

    pub fn encode(self) -> Vec<u8> {
        numbers(&[self.run.blocks, self.ino.0, self.first])
    }

    pub fn decode(key: Key, bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader::new(bytes, "an owner record");
        let (blocks, end) = (reader.count()?, key.offset.saturating_add(1));
        reader.require((1..=MAX_EXTENT.min(end)).contains(&blocks))?;
        let run = Run::between(end - blocks, end);
        Ok(Self { run, ino: Ino(reader.count()?), first: reader.count()? })
    }
}

/// A part of the data area that is lent to tree nodes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct MetadataExtent {
    pub run: Run,
    /// Whether nodes are written to it in order. If not, it is made of guarded runs.
    pub is_appended: bool,
}

impl MetadataExtent {
    pub fn key(self) -> Key {
        Table::MetadataExtent.key(self.run.start)
    }

    /// The blocks of an appended extent that take nodes.
    pub fn before_footer(self, footer: u64) -> Run {
        Run::new(self.run.start, self.run.blocks.saturating_sub(footer))
    }

    pub fn encode(self) -> Vec<u8> {
        numbers(&[self.run.blocks, 1][..1 + usize::from(self.is_appended)])
    }

    pub fn decode(key: Key, bytes: &[u8], within: Run) -> Result<Self> {
        let run = decode_run(key, bytes, within)?;
        Ok(Self { run, is_appended: bytes.len() > number_size(run.blocks) })
    }
}

/// Decodes a vacant run or a metadata extent. Its key is its start, and its value is its length.
pub fn decode_run(key: Key, bytes: &[u8], within: Run) -> Result<Run> {
    let mut reader = Reader::new(bytes, "a record of space");
    let run = Run::new(key.offset, reader.count()?);
    reader.require(run.blocks > 0 && within.covers(run)).map(|()| run)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_extent_and_its_owner_match_the_format_document() {
        let data = Data { start: 300, log: 1, checksums: vec![0x0102_0304, 5], history: None };
        let extent = Extent { span: 6..8, data: Some(data) };
        let (key, bytes) = (extent.key(Ino(9)), extent.encode());
        assert_eq!(key, Key { object: 9, kind: 5, offset: 7 });
        assert_eq!(bytes, [1, 2, 0xac, 2, 1, 4, 3, 2, 1, 5, 0, 0, 0]);
        assert_eq!(Extent::decode(key, &bytes).unwrap(), extent);

        let owner = extent.owner(Ino(9)).unwrap();
        assert_eq!(owner.key(), Key { object: 0, kind: 6, offset: 301 });
        assert_eq!(owner.encode(), [2, 9, 6]);
        assert_eq!(Owner::decode(owner.key(), &[2, 9, 6]).unwrap(), owner);
    }

    #[test]
    fn a_dataless_extent_counts_as_large_as_one_with_data() {
        for blocks in 1..=MAX_EXTENT {
            let [with, without] = [vec![7; blocks as usize], Vec::new()].map(|checksums| Extent {
                span: 0..blocks,
                data: Some(Data { start: 300, log: 1, checksums, history: None }),
            });
            let (key, bytes) = (without.key(Ino(9)), without.encode());
            assert_eq!(bytes.len() + omitted_bytes(key, &bytes), with.encode().len());
            assert_eq!(omitted_bytes(key, &with.encode()), 0);
            assert_eq!(Extent::decode(key, &bytes).unwrap(), without);
            assert!(without.belonging_to(false).is_err() && with.belonging_to(true).is_err());
        }
    }

    #[test]
    fn history_follows_the_checksums() {
        let bytes = [1, 1, 9, 4, 5, 0, 0, 0, 2, 0xac, 2, 3];
        let extent = Extent::decode(Item::Extent.key(Ino(9), 0), &bytes).unwrap();
        assert_eq!(extent.encode(), bytes);
        assert_eq!(
            extent.data.unwrap().history,
            Some(History { era: 2, written_at: 300, note: 3 })
        );
    }

    #[test]
    fn an_extent_cannot_start_before_its_file() {
        assert!(Extent::decode(Item::Extent.key(Ino(9), 1), &[0, 2]).is_ok());
        assert!(Extent::decode(Item::Extent.key(Ino(9), 1), &[0, 3]).is_err());
    }
}
