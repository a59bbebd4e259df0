//! What is stored for a set of logs that keeps history.

use super::codec::{Reader, numbers};
use crate::error::Result;

/// The time that a set of logs sees. It is part of the superblock.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct HistoryClock {
    /// How often the logs have been replaced. One scheme's notes mean nothing to another.
    pub era: u64,
    /// The blocks that users have written in this era, if its logs keep history.
    pub now: u64,
}

impl HistoryClock {
    pub fn start_era(&mut self) {
        *self = Self { era: self.era + 1, now: 0 };
    }

    pub fn encode(self) -> Vec<u8> {
        numbers(&[self.era, self.now])
    }

    pub fn decode(reader: &mut Reader<'_>) -> Result<Self> {
        Ok(Self { era: reader.count()?, now: reader.count()? })
    }
}

/// The history of an extent's blocks.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct History {
    pub era: u64,
    /// When a user wrote them.
    pub written_at: u64,
    pub note: u64,
}

impl History {
    pub fn encode(self) -> Vec<u8> {
        numbers(&[self.era, self.written_at, self.note])
    }

    /// Reads what is left of an extent, which is nothing if it has no history.
    pub fn decode(reader: &mut Reader<'_>) -> Result<Option<Self>> {
        if reader.is_empty() {
            return Ok(None);
        }
        Ok(Some(Self { era: reader.count()?, written_at: reader.count()?, note: reader.number()? }))
    }
}
