//! Writes, straight to the medium or through the cache.

use smrlab_units::{Extent, Lba, Sectors, Time};

use super::bus::BusTimes;
use super::{CommandStart, Controller};
use crate::BLOCK;
use crate::actuator::{Direction, Pass, Target};
use crate::scheduler::{Candidates, Scheduler};

/// Dirty data: writes that have been acknowledged but have not reached the medium.
#[derive(Debug)]
pub(super) struct WriteBack {
    /// The dirty runs, oldest first. No two overlap or adjoin, because such runs are merged.
    waiting: Vec<Dirty>,
    /// The target of each of `waiting`.
    targets: Vec<Option<Target>>,
    /// The latest write-back pass. Its blocks occupy their segment until the pass ends.
    writing: Option<Pass>,
    scheduler: Box<dyn Scheduler>,
}

#[derive(Debug, Clone, Copy)]
struct Dirty {
    blocks: Extent,
    /// The earliest instant at which the heads may start to seek to this run.
    accepted: Time,
    /// The blocks of the latest command that was merged into this run.
    latest: Extent,
    /// When the last block of `latest` has crossed the bus.
    received: Time,
}

impl WriteBack {
    pub fn new(scheduler: Box<dyn Scheduler>) -> Self {
        Self { waiting: Vec::new(), targets: Vec::new(), writing: None, scheduler }
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn clear(&mut self) {
        self.waiting.clear();
        self.targets.clear();
        self.writing = None;
    }
}

/// Returns a function that says when a block is in the buffer, given that the last of `blocks`
/// arrives at `received`. Blocks outside `blocks` are there already.
fn buffered(bus: BusTimes, blocks: Extent, received: Time) -> impl Fn(Lba) -> Time {
    move |block| match blocks.contains(block) {
        true => received - bus.time_for(blocks.end() - block - Sectors(1)),
        false => Time::ZERO,
    }
}

impl Controller {
    /// Runs `prepare` once the heads are free, and then writes. Returns the instant at which the
    /// write ends.
    pub(super) fn write_through(
        &mut self,
        timing: CommandStart,
        blocks: Extent,
        prepare: impl FnOnce(&mut Self),
    ) -> Time {
        let decoded = timing.decoding + timing.overheads.write_through;
        self.claim_heads(blocks, decoded);
        prepare(self);
        let received = decoded + self.bus.time_for(blocks.length);
        self.writing_began =
            Some(self.actuator.write(blocks, buffered(self.bus, blocks, received)));
        self.segments.record_write(blocks);
        self.activity.media_accesses += 1;
        self.activity.media_bytes_written += BLOCK.bytes_in(blocks.length);
        self.actuator.free_at()
    }

    /// Accepts a write into the cache, and returns the instant at which all of it is there.
    pub(super) fn write_to_cache(&mut self, timing: CommandStart, blocks: Extent) -> Time {
        let mut accepted = timing.begin + timing.overheads.write_cached;
        self.stop_read_ahead(accepted);
        self.segments.record_write(blocks);

        let writing = self.write_back.writing.filter(|pass| pass.end > accepted);
        let continued = writing.is_some_and(|pass| pass.blocks.end() == blocks.start);
        let (mut merged, mut earliest, mut position) = (blocks, Time::MAX, None);
        let mut new_blocks = blocks.length;
        let WriteBack { waiting, targets, .. } = &mut self.write_back;
        while let Some(index) =
            waiting.iter().position(|dirty| overlap_or_adjoin(dirty.blocks, blocks))
        {
            let old = waiting.remove(index);
            targets.remove(index);
            new_blocks -= old.blocks.intersection(blocks).unwrap_or_default().length;
            let end = merged.end().max(old.blocks.end());
            merged = Extent::between(merged.start.min(old.blocks.start), end);
            earliest = earliest.min(old.accepted);
            position.get_or_insert(index);
        }
        if position.is_none() && !continued {
            accepted = accepted.max(self.free_a_segment(accepted));
            self.activity.media_accesses += 1;
        }
        self.activity.media_bytes_written += BLOCK.bytes_in(new_blocks);

        let received = accepted + self.bus.time_for(blocks.length);
        let target = self.actuator.target(merged.start, Direction::Write);
        let position = position.unwrap_or(self.write_back.waiting.len());
        let dirty =
            Dirty { blocks: merged, accepted: accepted.min(earliest), latest: blocks, received };
        self.write_back.waiting.insert(position, dirty);
        self.write_back.targets.insert(position, Some(target));
        received.max(self.fit_in_segment(position))
    }

    /// Writes back dirty data until a segment is free, and returns the instant at which it is.
    fn free_a_segment(&mut self, now: Time) -> Time {
        let limit = self.cache.write_segments as usize;
        let WriteBack { waiting, writing, .. } = &self.write_back;
        // The pass in progress occupies a segment of its own, unless it shares one with the rest of
        // its stream.
        let alone = |pass: &Pass| waiting.iter().all(|it| it.blocks.start != pass.blocks.end());
        let ending = writing.filter(|pass| pass.end > now && alone(pass));
        if waiting.len() + usize::from(ending.is_some()) < limit {
            return now;
        }
        if waiting.len() >= limit {
            let index = self.choose_dirty();
            self.write_dirty(index, Sectors(u64::MAX));
        }
        self.actuator.free_at()
    }

    /// A stream may fill only one segment, so the host waits until the excess has been written.
    /// Returns the instant at which it has.
    fn fit_in_segment(&mut self, index: usize) -> Time {
        let blocks = self.write_back.waiting[index].blocks;
        if blocks.length > self.segment_size {
            let excess = blocks.length - self.segment_size;
            // With other runs waiting, the heads have to seek to this one. If they then wrote only
            // the excess, every further write of every stream would cost a seek.
            let is_contended = self.write_back.waiting.len() > 1 && self.timing_model > 1;
            let limit = if is_contended { blocks.length } else { excess };
            return self.write_dirty(index, limit).time_after(excess);
        }
        let before = self.write_back.writing.filter(|pass| pass.blocks.end() == blocks.start);
        let excess = |pass: &Pass| pass.blocks.length + blocks.length - self.segment_size;
        let crowding = before.filter(|pass| excess(pass) > Sectors(0));
        crowding.map_or(Time::ZERO, |pass| pass.time_after(excess(&pass)))
    }

    pub(super) fn write_back_until(&mut self, deadline: Time) {
        while !self.write_back.is_empty() && self.actuator.free_at() < deadline {
            let index = self.choose_dirty();
            self.write_dirty(index, Sectors(u64::MAX));
        }
    }

    /// Writes the cached data that shares a block with `blocks`.
    pub(super) fn write_back_overlapping(&mut self, blocks: Extent) {
        let overlaps = |dirty: &Dirty| dirty.blocks.intersection(blocks).is_some();
        while let Some(index) = self.write_back.waiting.iter().position(overlaps) {
            self.write_dirty(index, Sectors(u64::MAX));
        }
    }

    /// Writes back all dirty data. Returns the instant at which the medium has it, or `now` if that
    /// is later.
    pub(super) fn flush(&mut self, now: Time) -> Time {
        if !self.write_back.is_empty() {
            self.stop_read_ahead(now);
        }
        while !self.write_back.is_empty() {
            let index = self.choose_dirty();
            self.write_dirty(index, Sectors(u64::MAX));
        }
        self.write_back.writing.map_or(now, |pass| pass.end.max(now))
    }

    fn choose_dirty(&mut self) -> usize {
        let WriteBack { waiting, targets, scheduler, .. } = &mut self.write_back;
        if waiting.len() < 2 {
            return 0;
        }
        scheduler.choose(&Candidates {
            targets,
            actuator: &self.actuator,
            now: self.actuator.free_at().max(waiting[0].accepted),
        })
    }

    /// Writes up to `limit` blocks from the start of one waiting run.
    fn write_dirty(&mut self, index: usize, limit: Sectors) -> Pass {
        let dirty = self.write_back.waiting[index];
        let blocks = Extent::new(dirty.blocks.start, dirty.blocks.length.min(limit));
        self.actuator.wait_until(dirty.accepted);
        // A stream's partial sectors stay in the buffer until its next write completes them.
        if self.write_back.writing.is_none_or(|pass| pass.blocks.end() != blocks.start) {
            self.read_partial_sectors(dirty.blocks);
        }
        let ready = buffered(self.bus, dirty.latest, dirty.received);
        let start = self.actuator.write(blocks, ready);
        let end = self.actuator.free_at();
        let pass = Pass { blocks, start, end, preceded_by: Sectors(0) };
        self.write_back.writing = Some(pass);

        let rest = Extent::between(blocks.end(), dirty.blocks.end());
        if rest.is_empty() {
            self.write_back.waiting.remove(index);
            self.write_back.targets.remove(index);
        } else {
            self.write_back.targets[index] =
                Some(self.actuator.target(rest.start, Direction::Write));
            self.write_back.waiting[index] = Dirty { blocks: rest, ..dirty };
        }
        pass
    }

    /// Reads the physical sectors that a write of `blocks` covers only in part.
    pub(super) fn read_partial_sectors(&mut self, blocks: Extent) {
        let size = self.physical_sector;
        if size == Sectors(1) || self.timing_model == 1 {
            return;
        }
        let holding = |edge: Lba| {
            Some(edge.0 % size.0).filter(|&into| into > 0).map(|into| Lba(edge.0 - into))
        };
        let (first, last) = (holding(blocks.start), holding(blocks.end()));
        for start in first.into_iter().chain(last.filter(|_| last != first)) {
            let end = (start + size).min(Lba(self.capacity.0));
            self.actuator.read(Extent::between(start, end), |_| ());
            self.activity.media_accesses += 1;
        }
    }
}

fn overlap_or_adjoin(one: Extent, other: Extent) -> bool {
    one.start <= other.end() && other.start <= one.end()
}
