//! A model in motion.

use smrlab_units::{Extent, Lba, SectorSize, Sectors, Time};

use crate::BLOCK;
use crate::controller::Controller;
use crate::model::{Model, ModelError};
use crate::queue::Queue;
use crate::scheduler::SchedulerName;
use crate::work::{Activity, Work};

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

    /// Serves one queued command, chosen among those that have arrived by the time the drive is
    /// free. Gives its id and the instant of its reply, which is never before the last one's.
    pub fn serve_next(&mut self) -> Option<(u64, Time)> {
        let command = self.queue.take(&mut self.controller)?;
        if let Some(blocks) = command.work.extent() {
            self.head = Lba(blocks.end().0 / self.blocks_per_sector);
        }
        Some((command.id, self.controller.serve(command.arrival, command.work)))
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
            let Some(sectors) = extent.intersection(Extent::new(Lba(0), self.capacity)) else {
                return Work::Overhead;
            };
            let start = Lba(sectors.start.0 * self.blocks_per_sector);
            *extent = Extent::new(start, sectors.length * self.blocks_per_sector);
        }
        work
    }
}
