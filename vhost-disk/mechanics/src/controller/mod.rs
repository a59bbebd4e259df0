//! The firmware between the queue and the actuator: overheads, the bus and the cache.
//!
//! One command is served at a time. Between commands the heads read ahead and write back cached
//! data. That work is computed lazily, when the arrival of the next command shows how much time it
//! had.

mod background;
mod bus;
mod read;
mod segments;
mod write;

use std::collections::VecDeque;

use smrlab_units::{Extent, Lba, Sectors, Time};

use self::bus::BusTimes;
use self::read::ReadAhead;
use self::segments::{Segments, holds_or_ends_at};
use self::write::WriteBack;
use crate::BLOCK;
use crate::actuator::{Actuator, Direction, Target};
use crate::layout::Location;
use crate::model::{CacheSpec, Model, ModelError, Overheads};
use crate::scheduler::{Candidates, Scheduler, SchedulerName};
use crate::work::{Activity, Step, Work};

#[derive(Debug)]
pub(crate) struct Controller {
    actuator: Actuator,
    bus: BusTimes,
    cache: CacheSpec,
    segment_size: Sectors,
    capacity: Sectors,
    physical_sector: Sectors,
    timing_model: u32,
    write_cache: bool,
    overlap: bool,
    overheads_after_read: Overheads,
    overheads_after_write: Overheads,
    scheduler: Box<dyn Scheduler>,

    segments: Segments,
    read_ahead: Option<ReadAhead>,
    write_back: WriteBack,
    deferred: VecDeque<Step>,
    after_write: bool,
    writing_began: Option<Time>,
    /// When the latest command finished transferring its data.
    released_at: Time,
    /// When the latest command was answered.
    free_at: Time,
    activity: Activity,
}

/// When the controller starts on a command, and the overheads that apply to it.
#[derive(Debug, Clone, Copy)]
struct CommandStart {
    /// When the command before it was answered, or it arrived, whichever is later.
    begin: Time,
    /// When decoding began, for a command that needs the heads. With `queue.overlap` that is its
    /// arrival, since it is decoded while it waits.
    decoding: Time,
    overheads: Overheads,
}

impl Controller {
    pub fn new(
        model: &Model,
        capacity: Sectors,
        write_cache: bool,
        scheduler: SchedulerName,
    ) -> Result<Self, ModelError> {
        Ok(Self {
            actuator: Actuator::new(model, capacity)?,
            bus: BusTimes::new(model.bus),
            cache: model.cache,
            segment_size: BLOCK.sectors_within(model.cache.segment_size),
            capacity,
            physical_sector: Sectors(1),
            timing_model: crate::TIMING_MODEL,
            write_cache,
            overlap: model.queue.overlap,
            overheads_after_read: model.overheads,
            overheads_after_write: model.overheads_after_write.unwrap_or(model.overheads),
            scheduler: scheduler.build(),
            segments: Segments::new(&model.cache),
            read_ahead: None,
            write_back: WriteBack::new(scheduler.build()),
            deferred: VecDeque::new(),
            after_write: false,
            writing_began: None,
            released_at: Time::ZERO,
            free_at: Time::ZERO,
            activity: Activity::default(),
        })
    }

    pub fn free_at(&self) -> Time {
        self.free_at
    }

    pub fn activity(&self) -> Activity {
        self.activity
    }

    pub fn writing_began(&self) -> Option<Time> {
        self.writing_began
    }

    pub fn set_write_cache(&mut self, enabled: bool) {
        self.write_cache = enabled;
    }

    pub fn set_physical_sector(&mut self, blocks: Sectors) {
        self.physical_sector = blocks;
    }

    pub fn set_timing_model(&mut self, version: u32) {
        self.timing_model = version;
    }

    pub fn scan_time(&self) -> Time {
        self.actuator.scan_time(self.capacity)
    }

    fn locate(&self, block: Lba) -> Location {
        self.actuator.locate(block)
    }

    pub fn power_cut(&mut self) {
        self.read_ahead = None;
        self.segments.clear();
        self.write_back.clear();
        self.deferred.clear();
    }

    /// Runs the read-ahead and the write-back that start before `now`.
    pub fn catch_up(&mut self, now: Time) {
        self.read_ahead_until(now);
        if self.read_ahead.is_none() {
            self.write_back_until(now);
        }
    }

    /// Where `work` needs the heads first, or `None` if it does not need them.
    pub fn target(&self, work: Work) -> Option<Target> {
        let direction = match work {
            Work::Read { extent, from_medium: false, .. }
                if self.segments.holding_or_ending_at(extent.start).is_some() =>
            {
                return None;
            }
            Work::Write { force_unit_access: false, .. } if self.write_cache => return None,
            Work::Write { .. } | Work::Composite { .. } => Direction::Write,
            _ => Direction::Read,
        };
        Some(self.actuator.target(work.extent()?.start, direction))
    }

    /// Brings `targets` up to date with what the read cache has gained and lost since the last
    /// call. `work` returns the work that a target belongs to.
    pub fn update_targets(&mut self, targets: &mut [Option<Target>], work: impl Fn(usize) -> Work) {
        let changed = self.segments.take_changed();
        if changed.is_empty() {
            return;
        }
        for (index, target) in targets.iter_mut().enumerate() {
            if target.is_none() && matches!(work(index), Work::Read { .. }) {
                *target = self.target(work(index));
            }
        }
        for segment in self.segments.among(changed) {
            for (index, target) in targets.iter_mut().enumerate() {
                if target.as_ref().is_some_and(|it| holds_or_ends_at(segment, it.block)) {
                    *target = self.target(work(index));
                }
            }
        }
    }

    /// Asks the scheduler which of the commands with `targets` to serve at `now`.
    pub fn choose(&mut self, targets: &[Option<Target>], now: Time) -> usize {
        // Commands that were not decoded while they waited reach the heads an overhead later.
        let Overheads { read_miss, write_through, .. } = self.overheads();
        let start = if self.overlap { now } else { now + read_miss.max(write_through) };
        let now = start.max(self.actuator.free_at());
        self.scheduler.choose(&Candidates { targets, actuator: &self.actuator, now })
    }

    /// Serves a command, and returns the instant of its reply. Call `catch_up` first.
    pub fn serve(&mut self, arrival: Time, work: Work) -> Time {
        self.writing_began = None;
        let begin = arrival.max(self.free_at);
        let overheads = self.overheads();
        let timing =
            CommandStart { begin, decoding: if self.overlap { arrival } else { begin }, overheads };
        let done = match work {
            Work::Read { extent, retries, from_medium } => {
                let sent = self.read(timing, extent, from_medium);
                self.actuator.stall(retries);
                sent + retries
            }
            Work::Write { extent, force_unit_access: false } if self.write_cache => {
                self.write_to_cache(timing, extent)
            }
            Work::Write { extent, .. } => {
                self.write_through(timing, extent, |this| this.read_partial_sectors(extent))
            }
            Work::Composite { extent, retries } => {
                self.write_through(timing, extent, |this| this.actuator.stall(retries))
            }
            Work::ReadThenWrite { extent, retries } => self.write_through(timing, extent, |this| {
                this.actuator.read(extent, |_| ());
                this.activity.media_accesses += 1;
                this.actuator.stall(retries);
            }),
            Work::Transfer { length } => begin + overheads.read_hit + self.bus.time_for(length),
            Work::Flush => self.flush(begin + overheads.read_hit),
            Work::Overhead => begin + overheads.read_hit,
        };
        if work.extent().is_some() {
            self.after_write = work.writes();
        }
        let completion =
            if work.writes() { overheads.write_completion } else { overheads.read_completion };
        self.released_at = done.max(self.released_at);
        self.free_at = (done + completion).max(begin);
        self.free_at
    }

    fn overheads(&self) -> Overheads {
        if self.after_write { self.overheads_after_write } else { self.overheads_after_read }
    }

    /// Stops read-ahead and completes any write-back that must come first, so that the heads are
    /// free for a command on `blocks` that is decoded at `decoded`.
    fn claim_heads(&mut self, blocks: Extent, decoded: Time) {
        let now = decoded.max(self.released_at);
        self.stop_read_ahead(now);
        if self.cache.reads_first {
            self.write_back_overlapping(blocks);
        } else {
            self.flush(now);
        }
        self.actuator.wait_until(now);
    }
}
