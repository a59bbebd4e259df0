//! The filesystem's unit of space. Only `disk` knows the drive's own sectors.

use std::fmt;
use std::ops::Range;

use smrlab_units::Bytes;

/// The bytes in a block, whatever the drive's sector size.
pub const BLOCK: usize = 4096;
pub const BLOCK_BYTES: u64 = BLOCK as u64;

/// Copies of metadata lie further apart than a run of this many bad blocks (1 MiB) reaches.
pub const MAX_BURST: u64 = 256;

pub type Block = [u8; BLOCK];

pub fn bytes_in(blocks: u64) -> Bytes {
    Bytes(BLOCK_BYTES) * blocks
}

/// Consecutive blocks of the drive.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Run {
    pub start: u64,
    pub blocks: u64,
}

impl Run {
    pub const fn new(start: u64, blocks: u64) -> Self {
        Self { start, blocks }
    }

    pub const fn between(start: u64, end: u64) -> Self {
        Self { start, blocks: end.saturating_sub(start) }
    }

    pub const fn end(self) -> u64 {
        self.start.saturating_add(self.blocks)
    }

    pub const fn range(self) -> Range<u64> {
        self.start..self.end()
    }

    pub const fn covers(self, other: Self) -> bool {
        self.start <= other.start && other.end() <= self.end()
    }

    /// The part of this run that lies within `other`.
    pub fn within(self, other: Self) -> Self {
        Self::between(self.start.max(other.start), self.end().min(other.end()))
    }
}

impl From<Range<u64>> for Run {
    fn from(range: Range<u64>) -> Self {
        Self::between(range.start, range.end)
    }
}

impl From<&Range<u64>> for Run {
    fn from(range: &Range<u64>) -> Self {
        range.clone().into()
    }
}

impl fmt::Display for Run {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "blocks {}..{}", self.start, self.end())
    }
}
