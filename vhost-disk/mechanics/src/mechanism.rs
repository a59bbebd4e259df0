//! A model in motion.

use std::collections::BTreeMap;

use smrlab_units::{Extent, Lba, SectorSize, Sectors, Time};

use crate::BLOCK;
use crate::controller::Controller;
use crate::model::{Model, ModelError};
use crate::queue::Queue;
use crate::scheduler::SchedulerName;
use crate::work::{Activity, Step, Work};

/// What a drive's own keys decide.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Setup {
    pub sector_size: SectorSize,
    /// Less than the model's keeps its outer tracks. More adds cylinders, with the same seek times
    /// from edge to edge.
    pub capacity: Sectors,
    pub write_cache: bool,
    pub scheduler: SchedulerName,
}

/// Decides when each command is answered. Its clock starts at zero, with the heads at sector 0.
#[derive(Debug)]
pub struct Mechanism {
    queue: Queue,
    /// Of the queued commands that have several.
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
            queue: Queue::new(model.queue.depth),
            steps: BTreeMap::new(),
            blocks_per_sector,
            capacity: setup.capacity,
            head: Lba(0),
        })
    }

    /// Queues a command. One that claims to arrive before the last queued arrives with it.
    /// Sectors past the capacity take no time.
    pub fn submit(&mut self, id: u64, arrival: Time, work: Work) {
        self.queue.push(id, arrival, self.in_blocks(work));
    }

    /// Queues a command that takes `steps`, in order. It is scheduled by the first of the host's.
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

    /// Keeps the firmware's own passes among `steps` for [`Mechanism::use_idle_time`]. A command
    /// that needs such a pass first waits for all that are left.
    pub fn defer(&mut self, steps: &[Step]) {
        steps.iter().for_each(|&step| self.controller.defer(self.step_in_blocks(step)));
    }

    /// Makes deferred passes, from `rest` after the last reply until `now`. Says whether the drive
    /// had time for more.
    pub fn use_idle_time(&mut self, rest: Time, now: Time) -> bool {
        let from = self.controller.free_at() + rest;
        self.queue.is_empty() && from < now && self.controller.do_deferred(from, now)
    }

    /// Serves one queued command, chosen among those that have arrived by the time the drive is
    /// free. Gives its id and the instant of its reply, which is never before the last one's.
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

    /// When the command served last began to change the medium, if it had to before its reply.
    pub fn writing_began(&self) -> Option<Time> {
        self.controller.writing_began()
    }

    /// Applies to commands served from now on. Data already cached is still written in its time.
    pub fn set_write_cache(&mut self, enabled: bool) {
        self.controller.set_write_cache(enabled);
    }

    /// The sector after the last one that a served command touched, or the drive's last.
    pub fn head(&self) -> Lba {
        self.head.min(Lba(self.capacity.0.saturating_sub(1)))
    }

    /// Forgets the queue and the cache.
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
