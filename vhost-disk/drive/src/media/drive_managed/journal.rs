//! The activity log: every change to a translation table, kept where it survives a power cut.
//! `docs/drive-managed.md` describes its bytes.

use std::io;

use smrlab_units::{Bytes, Extent, Lba, Sectors};

use super::platters::Platters;
use crate::state::{Content, Edit};

const RECORD_BYTES: usize = 32;

/// Names one of the numbers that a layer keeps beside its map, such as the head of a log.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub topic: u64,
    pub index: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Record {
    /// These sectors of the host now lie at this place.
    Moved(Extent, Lba),
    /// The table no longer maps these sectors.
    Cleared(Extent),
    Trimmed(Extent),
    Set(Key, u64),
}

impl Record {
    fn encode(self) -> impl Iterator<Item = u8> {
        let numbers = match self {
            Self::Moved(sectors, place) => [1, sectors.start.0, sectors.length.0, place.0],
            Self::Cleared(sectors) => [2, sectors.start.0, sectors.length.0, 0],
            Self::Trimmed(sectors) => [3, sectors.start.0, sectors.length.0, 0],
            Self::Set(key, value) => [4, key.topic, key.index, value],
        };
        numbers.into_iter().flat_map(u64::to_le_bytes)
    }

    fn decode(bytes: &[u8; RECORD_BYTES]) -> io::Result<Self> {
        let (words, _) = bytes.as_chunks();
        let [kind, first, second, third] = std::array::from_fn(|i| u64::from_le_bytes(words[i]));
        let sectors = Extent::new(Lba(first), Sectors(second));
        match kind {
            1 => Ok(Self::Moved(sectors, Lba(third))),
            2 => Ok(Self::Cleared(sectors)),
            3 => Ok(Self::Trimmed(sectors)),
            4 => Ok(Self::Set(Key { topic: first, index: second }, third)),
            _ => Err(inconsistent_table()),
        }
    }
}

pub(super) fn inconsistent_table() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "the translation table does not fit the drive")
}

#[derive(Debug, Default)]
pub(super) struct Journal {
    full: Sectors,
    /// The records of the sector after the full ones.
    tail: Vec<u8>,
    pub records: usize,
}

impl Journal {
    /// Calls `found` with each record, oldest first.
    pub fn recover(
        platters: &Platters<'_>,
        mut found: impl FnMut(Record) -> io::Result<()>,
    ) -> io::Result<Self> {
        let size = platters.geometry.sector_size;
        let runs = platters.cache.state().contents(platters.surface.journal());
        let written = runs
            .take_while(|(_, held)| matches!(held, Content::Stored(_) | Content::Inherited(..)));
        let mut journal = Self::default();
        for part in written.flat_map(|(run, _)| run.chunks(size.sectors_within(Bytes::mib(1)))) {
            let mut bytes = vec![0; size.bytes_in(part.length).as_usize()];
            platters.cache.read(part, &mut bytes)?;
            for record in bytes.as_chunks().0.iter().take_while(|it| **it != [0; RECORD_BYTES]) {
                found(Record::decode(record)?)?;
                journal.records += 1;
                journal.tail.extend(record);
            }
            journal.retire_full_sectors(platters);
        }
        Ok(journal)
    }

    /// All of `records` survive a power cut, or none.
    pub fn append(&mut self, platters: &mut Platters<'_>, records: &[Record]) -> io::Result<()> {
        let edit = self.extend(platters, records.iter().copied())?;
        platters.change(vec![edit], Sectors(0))
    }

    /// Replaces the journal with `records`.
    pub fn restart(
        &mut self,
        platters: &mut Platters<'_>,
        records: impl Iterator<Item = Record>,
    ) -> io::Result<()> {
        let old = Extent::new(platters.surface.journal().start, self.full + Sectors(1));
        *self = Self::default();
        let new = self.extend(platters, records)?;
        self.tail.shrink_to_fit();
        platters.change(vec![Edit::Fill(old, Content::Blank), new], Sectors(0))
    }

    fn extend(
        &mut self,
        platters: &mut Platters<'_>,
        records: impl Iterator<Item = Record>,
    ) -> io::Result<Edit> {
        for record in records {
            self.records += 1;
            self.tail.extend(record.encode());
        }
        let (size, used) = (platters.geometry.sector_size, self.tail.len());
        let start = platters.surface.journal().start + self.full;
        let sectors = Extent::new(start, size.sectors_holding(Bytes::of(&self.tail)));
        self.tail.resize(size.bytes_in(sectors.length).as_usize(), 0);
        let content = platters.cache.stage(start, &self.tail);
        self.tail.truncate(used);
        self.retire_full_sectors(platters);
        Ok(Edit::Fill(sectors, content?))
    }

    fn retire_full_sectors(&mut self, platters: &Platters<'_>) {
        let size = platters.geometry.sector_size;
        let full = size.sectors_within(Bytes::of(&self.tail));
        self.tail.drain(..size.bytes_in(full).as_usize());
        self.full += full;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_matches_the_manual() {
        let record = Record::Moved(Extent::new(Lba(258), Sectors(3)), Lba(17));
        let mut bytes = [0; RECORD_BYTES];
        (bytes[0], bytes[8], bytes[9], bytes[16], bytes[24]) = (1, 2, 1, 3, 17);
        assert!(record.encode().eq(bytes));
        assert_eq!(Record::decode(&bytes).unwrap(), record);
    }
}
