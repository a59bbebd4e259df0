//! Some consecutive sectors of a file's row, in memory, and what is known of each.

use std::ops::Range;

use super::Filesystem;
use crate::block::{BLOCK, Block, Run};
use crate::error::Result;
use crate::format::inode::Ino;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    /// Nothing is stored. It counts as zeros.
    Hole,
    Unread,
    Good,
    /// It failed one pass.
    Failed,
    /// It failed the drive's retries, or its checksum.
    Lost,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Patience {
    OnePass,
    Retries,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Stored {
    pub block: u64,
    pub checksum: u32,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Slot {
    pub sector: u64,
    pub state: State,
    /// `None` for a hole, and for a page that waits in memory.
    pub stored: Option<Stored>,
}

impl Slot {
    pub fn is_missing(&self) -> bool {
        !matches!(self.state, State::Hole | State::Good)
    }

    /// Takes `contents` for the sector's, if they are.
    pub fn check(&mut self, contents: &Block) {
        let is_right = self.stored.is_none_or(|stored| stored.checksum == crc32c::crc32c(contents));
        self.state = if is_right { State::Good } else { State::Lost };
    }
}

pub(super) struct Row {
    pub ino: Ino,
    pub slots: Vec<Slot>,
    bytes: Vec<u8>,
}

impl Row {
    pub fn sectors(&self) -> &[Block] {
        self.bytes.as_chunks().0
    }

    pub fn sectors_mut(&mut self) -> &mut [Block] {
        self.bytes.as_chunks_mut().0
    }

    pub fn into_first(mut self, sectors: usize) -> Vec<u8> {
        self.bytes.truncate(sectors * BLOCK);
        self.bytes
    }

    pub fn positions(&self) -> Range<usize> {
        0..self.slots.len()
    }

    /// How many of `positions` are not holes.
    pub fn count(&self, positions: Range<usize>) -> u64 {
        self.slots[positions].iter().filter(|slot| slot.state != State::Hole).count() as u64
    }

    /// Takes over what `other` has found out about the same sectors. The two are aligned by
    /// `offset`, which is this row's position of the other's first slot.
    pub fn learn_from(&mut self, other: &Self, offset: isize) {
        for (from, known) in other.slots.iter().enumerate() {
            let Some(to) = from.checked_add_signed(offset) else { continue };
            let Some(slot) = self.slots.get_mut(to) else { break };
            if slot.sector == known.sector && slot.is_missing() && known.state != State::Unread {
                slot.state = known.state;
                self.sectors_mut()[to] = other.sectors()[from];
            }
        }
    }
}

impl Filesystem {
    /// Looks the sectors up, and reads none.
    pub(super) fn row(&mut self, ino: Ino, span: Range<u64>) -> Result<Row> {
        let slots = self.slots(ino, span)?;
        Ok(Row { ino, bytes: vec![0; slots.len() * BLOCK], slots })
    }

    pub(super) fn slots(&mut self, ino: Ino, span: Range<u64>) -> Result<Vec<Slot>> {
        let hole = |sector| Slot { sector, state: State::Hole, stored: None };
        let mut slots: Vec<_> = span.clone().map(hole).collect();
        let mut fill = |sector: u64, stored| {
            slots[(sector - span.start) as usize] = Slot { sector, state: State::Unread, stored };
        };
        for part in self.parts(ino, span.clone())? {
            let Some(data) = part.data else { continue };
            for (sector, (block, checksum)) in part.span.zip((data.start..).zip(data.checksums)) {
                fill(sector, Some(Stored { block, checksum }));
            }
        }
        for (&(_, sector), _) in self.pages.range((ino, span.start)..(ino, span.end)) {
            fill(sector, None);
        }
        Ok(slots)
    }

    /// How many of `positions` would have to come from the drive.
    pub(super) fn cost(&self, row: &Row, positions: impl Iterator<Item = usize>) -> usize {
        let stored = positions.filter_map(|position| row.slots[position].stored);
        stored.filter(|stored| !self.cache.contains(&stored.block)).count()
    }

    /// Tries for those of `positions` that are missing. Neighbours are read together.
    pub(super) fn load(
        &mut self,
        row: &mut Row,
        positions: impl Iterator<Item = usize>,
        patience: Patience,
    ) -> Result<()> {
        let mut batch: Option<(usize, Run)> = None;
        for position in positions {
            let Slot { sector, state, stored } = row.slots[position];
            if state != State::Unread && (state, patience) != (State::Failed, Patience::Retries) {
                continue;
            }
            let at_hand = match stored {
                Some(stored) => self.cache.get(&stored.block),
                None => self.pages.get(&(row.ino, sector)).map(|page| &page.data),
            };
            if let Some(contents) = at_hand {
                row.sectors_mut()[position] = **contents;
                row.slots[position].state = State::Good;
                continue;
            }
            let Some(Stored { block, .. }) = stored else { continue };
            match &mut batch {
                Some((first, run))
                    if *first + run.blocks as usize == position
                        && self.store.disk().continues(*run, block) =>
                {
                    run.blocks += 1;
                }
                _ => {
                    if let Some((first, run)) = batch.replace((position, Run::new(block, 1))) {
                        self.load_run(row, first, run, patience)?;
                    }
                }
            }
        }
        batch.map_or(Ok(()), |(first, run)| self.load_run(row, first, run, patience))
    }

    fn load_run(
        &mut self,
        row: &mut Row,
        first: usize,
        run: Run,
        patience: Patience,
    ) -> Result<()> {
        let buffer = &mut row.bytes[first * BLOCK..][..run.blocks as usize * BLOCK];
        let (missing, state) = match patience {
            Patience::OnePass => (self.store.disk().read_once(run.start, buffer)?, State::Failed),
            Patience::Retries => (self.store.disk().salvage(run.start, buffer)?, State::Lost),
        };
        let read = run.range().zip(buffer.as_chunks().0);
        for (slot, (block, contents)) in row.slots[first..].iter_mut().zip(read) {
            if missing.contains(&block) {
                slot.state = state;
            } else {
                slot.check(contents);
            }
        }
        Ok(())
    }

    /// Keeps the good ones of `positions` in the cache.
    pub(super) fn remember(&mut self, row: &Row, positions: impl Iterator<Item = usize>) {
        for position in positions {
            if let Slot { state: State::Good, stored: Some(stored), .. } = row.slots[position] {
                self.cache.get_or_insert(stored.block, || Box::new(row.sectors()[position]));
            }
        }
    }
}
