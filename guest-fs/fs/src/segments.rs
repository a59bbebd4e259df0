//! The measure of logs and cleaners that papers on placement use: a store of equal segments, with
//! no drive, cache or metadata.

use std::collections::TryReserveError;
use std::time::UNIX_EPOCH;

use smrlab_units::Seed;

use crate::block::Run;
use crate::cleaners::{Cleaner, ranked};
use crate::error::{Error, Result};
use crate::format::inode::{Access, Attributes, Ino, Kind};
use crate::logs::{Blocks, LogSpace, Logs};
use crate::space::Victim;

/// Stands for no block, and for no place.
const NONE: u32 = u32::MAX;
const FILE: Ino = Ino(Ino::ROOT.0 + 1);

#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct SegmentOptions {
    /// The blocks in a segment.
    pub segment: u32,
    /// The share of the stored blocks that may be dead. It is between 0 and 1.
    pub garbage: f64,
    /// Decides the draws of a cleaner that chooses at random.
    pub seed: Seed,
}

impl SegmentOptions {
    pub fn new(segment: u32, garbage: f64, seed: Seed) -> Self {
        Self { segment, garbage, seed }
    }
}

/// What a [`SegmentTrial`] has done so far.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SegmentCounts {
    pub user_blocks: u64,
    pub moved_blocks: u64,
    pub cleaned_segments: u64,
}

#[derive(Clone, Copy)]
struct StoredBlock {
    /// The number that the logs are told.
    address: u64,
    written_at: u64,
    note: u64,
    /// Its segment, or [`NONE`], and its place in that.
    segment: u32,
    offset: u32,
}

#[derive(Clone, Copy, Default)]
struct Segment {
    written: u32,
    dead: u32,
    log: u8,
    opened_at: u64,
    closed_at: u64,
}

/// Runs real logs and a real cleaner on the blocks of one file.
///
/// After each write, segments are cleaned while the dead blocks in full ones are more than
/// `garbage` of all that is stored. The cleaner chooses among the full segments that are at least
/// that dead themselves.
pub struct SegmentTrial {
    logs: Box<dyn Logs>,
    cleaner: Box<dyn Cleaner>,
    options: SegmentOptions,
    keeps_history: bool,
    file: Attributes,
    blocks: Vec<StoredBlock>,
    segments: Vec<Segment>,
    /// The index of the live block in each place of each segment, or [`NONE`].
    places: Vec<u32>,
    /// The segment that each log appends to.
    heads: Vec<Option<u32>>,
    empty: Vec<u32>,
    /// The full segments that have `min_dead` dead blocks or more.
    candidates: Vec<u32>,
    min_dead: u32,
    stored: u64,
    dead_in_full: u64,
    counts: SegmentCounts,
}

impl SegmentTrial {
    /// Makes an empty store for the blocks with these `addresses`. Afterwards a block is named by
    /// its index among them.
    pub fn new(
        mut logs: Box<dyn Logs>,
        mut cleaner: Box<dyn Cleaner>,
        options: SegmentOptions,
        addresses: impl ExactSizeIterator<Item = u64>,
    ) -> Result<Self> {
        let SegmentOptions { segment, garbage, seed } = options;
        if !(segment > 0 && garbage > 0.0 && garbage < 1.0) {
            return Err(Error::Invalid("a segment needs blocks, and garbage is between 0 and 1"));
        }
        if !cleaner.moves_data() {
            return Err(Error::Invalid("a cleaner that moves nothing cannot limit the garbage"));
        }
        let count = logs.count().max(1);
        let capacity = (addresses.len() as f64 / (1.0 - garbage)).ceil() as u64;
        if capacity.max(segment.into()) >= NONE.into() {
            return Err(Error::Invalid("the blocks and their garbage must be less than 16 TiB"));
        }
        logs.start(&LogSpace { logs: count, segment: segment.into(), capacity });
        cleaner.seed(seed);
        let (mut blocks, mut places) = (Vec::new(), Vec::new());
        blocks.try_reserve_exact(addresses.len()).map_err(too_large)?;
        let open = (usize::from(count) + 1) * segment as usize;
        places.try_reserve_exact(capacity as usize + open).map_err(too_large)?;
        let unwritten =
            StoredBlock { address: 0, written_at: 0, note: 0, segment: NONE, offset: 0 };
        blocks.extend(addresses.map(|address| StoredBlock { address, ..unwritten }));
        Ok(Self {
            keeps_history: logs.keeps_history(),
            logs,
            cleaner,
            options,
            file: Attributes::new(FILE, Kind::File, Access::mode(0o644), Ino::ROOT, UNIX_EPOCH),
            blocks,
            segments: Vec::new(),
            places,
            heads: vec![None; count.into()],
            empty: Vec::new(),
            candidates: Vec::new(),
            min_dead: (garbage * f64::from(segment)).ceil() as u32,
            stored: 0,
            dead_in_full: 0,
            counts: SegmentCounts::default(),
        })
    }

    pub fn counts(&self) -> SegmentCounts {
        self.counts
    }

    /// Writes the block with that index, which must be one of those given to [`Self::new`].
    pub fn write(&mut self, index: u32) {
        let mut blocks = self.describe(index);
        let log = self.logs.for_new(&self.file, &mut blocks);
        self.kill(index);
        self.blocks[index as usize].written_at = self.counts.user_blocks;
        self.append(index, log, blocks.note);
        self.clean();
        self.counts.user_blocks += 1;
    }

    /// Frees the block with that index, as a trim does.
    pub fn discard(&mut self, index: u32) {
        let blocks = self.describe(index);
        if blocks.age.is_some() {
            self.logs.deleted(&blocks);
        }
        self.kill(index);
    }

    fn describe(&self, index: u32) -> Blocks {
        let block = &self.blocks[index as usize];
        let now = if self.keeps_history { self.counts.user_blocks } else { 0 };
        let is_known = self.keeps_history && block.segment != NONE;
        let (age, note) =
            if is_known { (Some(now - block.written_at), block.note) } else { (None, 0) };
        Blocks { file: FILE, first: block.address, count: 1, now, age, note }
    }

    fn place_of(&self, segment: u32, offset: u32) -> usize {
        segment as usize * self.options.segment as usize + offset as usize
    }

    fn kill(&mut self, index: u32) {
        let block = &mut self.blocks[index as usize];
        let (number, offset) = (std::mem::replace(&mut block.segment, NONE), block.offset);
        if number == NONE {
            return;
        }
        let place = self.place_of(number, offset);
        self.places[place] = NONE;
        let segment = &mut self.segments[number as usize];
        segment.dead += 1;
        if segment.written == self.options.segment {
            self.dead_in_full += 1;
            if segment.dead == self.min_dead {
                self.candidates.push(number);
            }
        }
    }

    fn append(&mut self, index: u32, log: u8, note: u64) {
        let log = log.min((self.heads.len() - 1) as u8);
        let number = self.heads[usize::from(log)].unwrap_or_else(|| self.open(log));
        let segment = &mut self.segments[number as usize];
        let offset = segment.written;
        segment.written += 1;
        self.stored += 1;
        if segment.written == self.options.segment {
            segment.closed_at = self.counts.user_blocks;
            self.heads[usize::from(log)] = None;
            self.dead_in_full += u64::from(segment.dead);
            if segment.dead >= self.min_dead {
                self.candidates.push(number);
            }
        }
        let place = self.place_of(number, offset);
        self.places[place] = index;
        let block = &mut self.blocks[index as usize];
        (block.segment, block.offset, block.note) = (number, offset, note);
    }

    fn open(&mut self, log: u8) -> u32 {
        let number = self.empty.pop().unwrap_or_else(|| {
            self.places.resize(self.places.len() + self.options.segment as usize, NONE);
            self.segments.push(Segment::default());
            self.segments.len() as u32 - 1
        });
        let opened_at = self.counts.user_blocks;
        self.segments[number as usize] = Segment { log, opened_at, ..Segment::default() };
        self.heads[usize::from(log)] = Some(number);
        number
    }

    fn clean(&mut self) {
        while self.dead_in_full as f64 > self.options.garbage * self.stored as f64 {
            let Some(number) = self.take_victim() else { return };
            let Segment { written, dead, log, opened_at, .. } = self.segments[number as usize];
            if self.keeps_history {
                self.logs.reclaimed(log, self.counts.user_blocks - opened_at);
            }
            for offset in 0..written {
                let index = self.places[self.place_of(number, offset)];
                if index != NONE {
                    let mut blocks = self.describe(index);
                    let to = self.logs.for_moved(log, &mut blocks);
                    self.append(index, to, blocks.note);
                }
            }
            self.stored -= u64::from(written);
            self.dead_in_full -= u64::from(dead);
            self.counts.moved_blocks += u64::from(written - dead);
            self.counts.cleaned_segments += 1;
            self.empty.push(number);
        }
    }

    fn take_victim(&mut self) -> Option<u32> {
        let size = u64::from(self.options.segment);
        let victim = |&number: &u32| {
            let segment = &self.segments[number as usize];
            let (gain, age) =
                (segment.dead.into(), self.counts.user_blocks - segment.closed_at + 1);
            let run = Run::new(u64::from(number) * size, size);
            let mean_age = age + (segment.closed_at - segment.opened_at) / 2;
            Victim { run, live: size - gain, gain, usable: 0, age, mean_age }
        };
        let victims: Vec<_> = self.candidates.iter().map(victim).collect();
        // As in the filesystem, a segment with no live data needs no cleaner.
        let emptied = victims.iter().find(|victim| victim.live == 0).copied();
        let chosen = emptied.or_else(|| ranked(&mut *self.cleaner, victims).next())?;
        let number = (chosen.run.start / size) as u32;
        Some(self.candidates.remove(self.candidates.iter().position(|&it| it == number)?))
    }
}

fn too_large(_: TryReserveError) -> Error {
    Error::Invalid("there is not enough memory for that many blocks")
}
