//! The running state of a [`Model`]: its queue, its controller and its heads.

use std::collections::BTreeMap;

use smrlab_units::{Extent, Lba, SectorSize, Sectors, Time};

use crate::BLOCK;
use crate::controller::Controller;
use crate::model::{Model, ModelError};
use crate::queue::Queue;
use crate::scheduler::SchedulerName;
use crate::work::{Activity, Step, Work};

/// The settings that come from the drive's keys and not from the `mechanics` of its profile.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Setup {
    pub sector_size: SectorSize,
    /// A capacity below the model's uses only the outer tracks. A larger one adds cylinders, and
    /// keeps the time of a full-stroke seek.
    pub capacity: Sectors,
    pub write_cache: bool,
    pub scheduler: SchedulerName,
}

/// Decides when each command is answered. Its clock starts at zero, with the heads at sector 0.
#[derive(Debug)]
pub struct Mechanism {
    queue: Queue,
    /// The steps of each queued command that is more than one piece of host work, by command id.
    steps: BTreeMap<u64, Vec<Step>>,
    controller: Controller,
    blocks_per_sector: u64,
    capacity: Sectors,
    head: Lba,
}

impl Mechanism {
    pub fn new(model: &Model, setup: Setup) -> Result<Self, ModelError> {
        let blocks_per_sector = BLOCK.sectors_within(setup.sector_size.bytes()).0;
        let blocks = setup.capacity * blocks_per_sector;
        Ok(Self {
            controller: Controller::new(model, blocks, setup.write_cache, setup.scheduler)?,
            queue: Queue::new(model.queue),
            steps: BTreeMap::new(),
            blocks_per_sector,
            capacity: setup.capacity,
            head: Lba(0),
        })
    }

    /// Makes a write to part of a physical sector of `size` read that sector first.
    pub fn set_physical_sector_size(&mut self, size: SectorSize) {
        self.controller.set_physical_sector(BLOCK.sectors_within(size.bytes()));
    }

    /// Gives the times of an earlier [`crate::TIMING_MODEL`], to repeat what was recorded with it.
    pub fn set_timing_model(&mut self, version: u32) {
        self.controller.set_timing_model(version);
    }

    /// Queues a command. Arrival times never go backwards: one earlier than that of the last queued
    /// command is raised to it. Sectors past the capacity take no time.
    pub fn submit(&mut self, id: u64, arrival: Time, work: Work) {
        self.queue.push(id, arrival, self.in_blocks(work));
    }

    /// Queues a command that consists of `steps`, in order. The scheduler places it by its first
    /// [`Step::Host`].
    pub fn submit_steps(&mut self, id: u64, arrival: Time, steps: &[Step]) {
        let first = steps.iter().find_map(|step| match step {
            Step::Host(work) => Some(*work),
            _ => None,
        });
        self.submit(id, arrival, first.unwrap_or(Work::Overhead));
        if !matches!(steps, [] | [Step::Host(_)]) {
            self.steps.insert(id, steps.iter().map(|&step| self.step_in_blocks(step)).collect());
        }
    }

    /// Defers the background passes among `steps` until [`Mechanism::use_idle_time`]. A later
    /// command that has such a pass of its own first waits for all deferred ones.
    pub fn defer(&mut self, steps: &[Step]) {
        steps.iter().for_each(|&step| self.controller.defer(self.step_in_blocks(step)));
    }

    /// Runs deferred passes in the idle period that starts `rest` after the last reply and ends at
    /// `now`. Returns whether the drive had time for more.
    pub fn use_idle_time(&mut self, rest: Time, now: Time) -> bool {
        let from = self.controller.free_at() + rest;
        self.queue.is_empty() && from < now && self.controller.run_deferred(from, now)
    }

    /// When the last reply was due, or `None` while a command is queued.
    pub fn idle_since(&self) -> Option<Time> {
        self.queue.is_empty().then(|| self.controller.free_at())
    }

    /// How many of the commands that the scheduler can see are writes.
    pub fn queued_writes(&self) -> usize {
        self.queue.writes()
    }

    /// About how long it takes to read the whole capacity in order.
    pub fn scan_time(&self) -> Time {
        self.controller.scan_time()
    }

    /// Serves one queued command, chosen among those that have arrived by the time the drive is
    /// free. Returns its id and the instant of its reply, which is never before the last one's.
    pub fn serve_next(&mut self) -> Option<(u64, Time)> {
        let command = self.queue.take(&mut self.controller)?;
        if let Some(blocks) = command.work.extent() {
            self.head = Lba(blocks.end().0 / self.blocks_per_sector);
        }
        let Some(steps) = self.steps.remove(&command.id) else {
            return Some((command.id, self.controller.serve(command.arrival, command.work)));
        };
        let ends = steps.into_iter().map(|step| self.controller.serve_step(command.arrival, step));
        Some((command.id, ends.fold(command.arrival, Time::max)))
    }

    /// When the most recently served command began to write to the medium. It is `None` unless that
    /// command had to write before its reply.
    pub fn writing_began(&self) -> Option<Time> {
        self.controller.writing_began()
    }

    /// Enables or disables the write cache for the commands served from now on. Data that is
    /// already cached is still written back as usual.
    pub fn set_write_cache(&mut self, enabled: bool) {
        self.controller.set_write_cache(enabled);
        self.queue.forget_targets();
    }

    /// The sector after the last one that a served command touched, or the drive's last.
    pub fn head(&self) -> Lba {
        self.head.min(Lba(self.capacity.0.saturating_sub(1)))
    }

    /// Discards the queue and the cache.
    pub fn power_cut(&mut self) {
        self.queue.clear();
        self.steps.clear();
        self.controller.power_cut();
    }

    pub fn activity(&self) -> Activity {
        self.controller.activity()
    }

    fn in_blocks(&self, mut work: Work) -> Work {
        if let Work::Transfer { length } = &mut work {
            *length = *length * self.blocks_per_sector;
        }
        if let Some(extent) = work.extent_mut() {
            let Some(blocks) = self.blocks_of(*extent) else { return Work::Overhead };
            *extent = blocks;
        }
        work
    }

    fn step_in_blocks(&self, step: Step) -> Step {
        let nothing = Step::Think(Time::ZERO);
        match step {
            Step::Host(work) => Step::Host(self.in_blocks(work)),
            Step::Read(extent) => self.blocks_of(extent).map_or(nothing, Step::Read),
            Step::Write(extent) => self.blocks_of(extent).map_or(nothing, Step::Write),
            Step::Think(_) => step,
        }
    }

    fn blocks_of(&self, extent: Extent) -> Option<Extent> {
        let sectors = extent.intersection(Extent::new(Lba(0), self.capacity))?;
        let start = Lba(sectors.start.0 * self.blocks_per_sector);
        Some(Extent::new(start, sectors.length * self.blocks_per_sector))
    }
}
