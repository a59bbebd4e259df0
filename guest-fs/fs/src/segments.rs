//! The measure of logs and cleaners that papers on placement use: a store of equal segments, with
//! no drive, cache or metadata.

use std::hint::black_box;
use std::time::UNIX_EPOCH;

use smrlab_units::Seed;

use crate::block::Run;
use crate::cleaners::{Cleaner, ranked};
use crate::error::{Error, Result};
use crate::format::inode::{Access, Attributes, Ino, Kind};
use crate::logs::{Blocks, LogSpace, Logs};
use crate::space::Victim;

/// The place of a block that is not stored.
const NONE: u32 = u32::MAX;
/// The histories of this many blocks are read before they are needed, so that the processor waits
/// for them all at once.
const READ_AHEAD: usize = 128;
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

#[derive(Clone, Copy, Default)]
struct History {
    written_at: u64,
    note: u64,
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
    /// The number that the logs are told for each block. It is empty if that is always its index.
    addresses: Vec<u64>,
    /// The place of each block. Places are numbered through all the segments.
    places: Vec<u32>,
    segments: Vec<Segment>,
    /// The index of the block in each place. This and the next two go by place, not by block, so
    /// that cleaning reads memory in order. That decides the speed.
    owners: Vec<u32>,
    /// It is empty unless the logs keep history.
    histories: Vec<History>,
    /// Bit n is set if the block in place n is live.
    live: Vec<u64>,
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
        // The open segments, and the one that is being cleaned, add to the capacity.
        let open = 2.0 * (f64::from(count) + 1.0) * f64::from(segment) / (1.0 - garbage);
        let max_places = capacity.saturating_add(open as u64);
        if max_places >= NONE.into() {
            return Err(Error::Invalid("the blocks and their garbage must be less than 16 TiB"));
        }
        logs.start(&LogSpace { logs: count, segment: segment.into(), capacity });
        cleaner.seed(seed);
        let (keeps_history, blocks) = (logs.keeps_history(), addresses.len());
        let mut places = with_room_for(blocks)?;
        let owners = with_room_for(max_places as usize)?;
        let histories = with_room_for(if keeps_history { max_places as usize } else { 0 })?;
        let mut listed = with_room_for(blocks)?;
        places.resize(blocks, NONE);
        listed.extend(addresses);
        Ok(Self {
            keeps_history,
            logs,
            cleaner,
            options,
            file: Attributes::new(FILE, Kind::File, Access::mode(0o644), Ino::ROOT, UNIX_EPOCH),
            addresses: if listed.iter().copied().eq(0..blocks as u64) {
                Vec::new()
            } else {
                listed
            },
            places,
            segments: Vec::new(),
            owners,
            histories,
            live: Vec::new(),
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

    /// Writes the blocks with these indexes, in order. Each must be one of those given to
    /// [`Self::new`].
    pub fn write(&mut self, indexes: &[u32]) {
        for chunk in indexes.chunks(READ_AHEAD) {
            let history = |&index: &u32| self.history_at(self.places[index as usize]);
            black_box(chunk.iter().filter_map(history).fold(0, |all, it| all ^ it.note));
            chunk.iter().for_each(|&index| self.write_one(index));
        }
    }

    fn write_one(&mut self, index: u32) {
        let place = self.places[index as usize];
        let mut blocks = self.describe(index, self.history_at(place));
        let log = self.logs.for_new(&self.file, &mut blocks);
        self.kill(place);
        self.append(index, log, History { written_at: self.counts.user_blocks, note: blocks.note });
        self.clean();
        self.counts.user_blocks += 1;
    }

    /// Frees the block with that index, as a trim does.
    pub fn discard(&mut self, index: u32) {
        let place = std::mem::replace(&mut self.places[index as usize], NONE);
        if let Some(history) = self.history_at(place) {
            self.logs.deleted(&self.describe(index, Some(history)));
        }
        self.kill(place);
    }

    fn history_at(&self, place: u32) -> Option<History> {
        self.histories.get(place as usize).copied()
    }

    fn describe(&self, index: u32, history: Option<History>) -> Blocks {
        let now = if self.keeps_history { self.counts.user_blocks } else { 0 };
        Blocks {
            file: FILE,
            first: self.addresses.get(index as usize).copied().unwrap_or(index.into()),
            count: 1,
            now,
            age: history.map(|history| now - history.written_at),
            note: history.map_or(0, |history| history.note),
        }
    }

    fn kill(&mut self, place: u32) {
        if place == NONE {
            return;
        }
        self.live[place as usize / 64] &= !(1 << (place % 64));
        let number = place / self.options.segment;
        let segment = &mut self.segments[number as usize];
        segment.dead += 1;
        if segment.written == self.options.segment {
            self.dead_in_full += 1;
            if segment.dead == self.min_dead {
                self.candidates.push(number);
            }
        }
    }

    #[inline(always)]
    fn append(&mut self, index: u32, log: u8, history: History) {
        let log = log.min((self.heads.len() - 1) as u8);
        let number = self.heads[usize::from(log)].unwrap_or_else(|| self.open(log));
        let segment = &mut self.segments[number as usize];
        let place = number * self.options.segment + segment.written;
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
        self.places[index as usize] = place;
        self.owners[place as usize] = index;
        self.live[place as usize / 64] |= 1 << (place % 64);
        if let Some(stored) = self.histories.get_mut(place as usize) {
            *stored = history;
        }
    }

    #[cold]
    fn open(&mut self, log: u8) -> u32 {
        let number = self.empty.pop().unwrap_or_else(|| {
            let places = self.owners.len() + self.options.segment as usize;
            self.owners.resize(places, 0);
            self.histories.resize(if self.keeps_history { places } else { 0 }, History::default());
            self.live.resize(places.div_ceil(64), 0);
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
            self.move_out(number, log);
            self.stored -= u64::from(written);
            self.dead_in_full -= u64::from(dead);
            self.counts.moved_blocks += u64::from(written - dead);
            self.counts.cleaned_segments += 1;
            self.empty.push(number);
        }
    }

    fn move_out(&mut self, number: u32, log: u8) {
        let (mut start, end) = (number * self.options.segment, (number + 1) * self.options.segment);
        while start < end {
            let (word, skipped) = (start as usize / 64, start % 64);
            let count = (64 - skipped).min(end - start);
            let mut live = self.live[word] >> skipped & u64::MAX >> (64 - count);
            while live != 0 {
                let place = start + live.trailing_zeros();
                live &= live - 1;
                let (index, history) = (self.owners[place as usize], self.history_at(place));
                let mut blocks = self.describe(index, history);
                let to = self.logs.for_moved(log, &mut blocks);
                self.append(
                    index,
                    to,
                    History { note: blocks.note, ..history.unwrap_or_default() },
                );
            }
            start += count;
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

fn with_room_for<T>(count: usize) -> Result<Vec<T>> {
    let mut items = Vec::new();
    let too_large = |_| Error::Invalid("there is not enough memory for that many blocks");
    items.try_reserve_exact(count).map_err(too_large).map(|()| items)
}
