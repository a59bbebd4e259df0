//! Sectors of a file in memory, with the state of each one's read.

use std::ops::Range;

use crate::block::{BLOCK, Block};
use crate::error::{Result, damaged};
use crate::format::inode::Ino;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SectorState {
    /// Nothing is stored. The sector counts as zeros.
    Hole,
    Unread,
    Good,
    /// A read without retries failed.
    Failed,
    /// A read with retries failed, or the contents fail their checksum.
    Lost,
}

/// Where a sector is on the drive, and what it must hold.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Location {
    pub block: u64,
    pub checksum: u32,
}

/// What is known about one logical sector.
#[derive(Debug, Clone, Copy)]
pub struct Sector {
    pub number: u64,
    pub state: SectorState,
    /// It is `None` for a hole and for a dirty page.
    pub location: Option<Location>,
}

impl Sector {
    pub fn hole(number: u64) -> Self {
        Self { number, state: SectorState::Hole, location: None }
    }

    pub fn is_hole(&self) -> bool {
        self.state == SectorState::Hole
    }

    pub fn is_good(&self) -> bool {
        self.state == SectorState::Good
    }

    pub fn is_missing(&self) -> bool {
        !self.is_hole() && !self.is_good()
    }

    pub fn require_good(&self) -> Result<()> {
        if self.is_good() {
            return Ok(());
        }
        let block = self.location.map_or(0, |location| location.block);
        Err(damaged(format!("the file data in block {block} is beyond repair")))
    }

    /// Marks the sector as good if `contents` match its checksum, and as lost if they do not.
    pub fn verify(&mut self, contents: &Block) {
        let matches = self.location.is_none_or(|at| at.checksum == crc32c::crc32c(contents));
        self.state = if matches { SectorState::Good } else { SectorState::Lost };
    }
}

/// An index into this buffer is called a position.
pub struct SectorBuffer {
    pub ino: Ino,
    pub sectors: Vec<Sector>,
    bytes: Vec<u8>,
}

impl SectorBuffer {
    pub fn new(ino: Ino, sectors: Vec<Sector>) -> Self {
        Self { ino, bytes: vec![0; sectors.len() * BLOCK], sectors }
    }

    pub fn contents(&self) -> &[Block] {
        self.bytes.as_chunks().0
    }

    pub fn contents_mut(&mut self) -> &mut [Block] {
        self.bytes.as_chunks_mut().0
    }

    /// Checks the contents at `position` against their checksum, and records the result.
    pub fn verify(&mut self, position: usize) {
        self.sectors[position].verify(&self.bytes.as_chunks().0[position]);
    }

    /// The contents of the first `count` positions.
    pub fn into_bytes(mut self, count: usize) -> Vec<u8> {
        self.bytes.truncate(count * BLOCK);
        self.bytes
    }

    pub fn positions(&self) -> Range<usize> {
        0..self.sectors.len()
    }

    /// How many of `positions` are not holes.
    pub fn count_present(&self, positions: Range<usize>) -> u64 {
        self.sectors[positions].iter().filter(|sector| !sector.is_hole()).count() as u64
    }

    /// Copies what `other` has read of the sectors that are missing here. `offset` is the position
    /// in this buffer of the other's first sector.
    pub fn merge_from(&mut self, other: &Self, offset: isize) {
        for (from, known) in other.sectors.iter().enumerate() {
            let Some(to) = from.checked_add_signed(offset) else { continue };
            let Some(own) = self.sectors.get_mut(to) else { break };
            if own.number == known.number && own.is_missing() && known.state != SectorState::Unread
            {
                own.state = known.state;
                self.contents_mut()[to] = other.contents()[from];
            }
        }
    }
}
