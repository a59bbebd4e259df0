//! The thesis's measure of an allocator: how much space it needs beyond the data.

use std::collections::HashMap;

use smrlab_units::Sectors;

use crate::allocators::{AllocationRequest, Allocator};
use crate::block::Run;
use crate::space::Holes;
use crate::strategy::AllocatorName;

/// Runs a real allocator on a simulated Caveat Scriptor drive: one extent a file, no cleaner, and
/// freed space usable at once.
pub struct Trial {
    allocator: Box<dyn Allocator>,
    holes: Holes,
    files: HashMap<u64, Run>,
    head: u64,
}

impl Trial {
    pub fn new(allocator: AllocatorName, capacity: Sectors, did: Sectors) -> Self {
        let mut holes = Holes::new(did.min(capacity).0);
        holes.add(Run::new(0, capacity.0));
        Self { allocator: allocator.make(), holes, files: HashMap::new(), head: 0 }
    }

    /// Places a file, or replaces it. Returns false if no hole fits it.
    pub fn create(&mut self, file: u64, size: Sectors) -> bool {
        self.delete(file);
        let Sectors(blocks) = size;
        if blocks == 0 || blocks > self.holes.usable() {
            return blocks == 0;
        }
        let request =
            AllocationRequest { blocks, batch: blocks, log: 0, divisible: false, head: self.head };
        let Some(start) = self.allocator.choose(&self.holes, &request) else { return false };
        let run = Run::new(start, blocks);
        // The allocator may be a user's, and a place that is not free would flatter it.
        let hole = self.holes.containing(start);
        if hole.is_none_or(|hole| self.holes.usable_in(Run::between(start, hole.end())) < blocks) {
            return false;
        }
        self.holes.take(run);
        self.files.insert(file, run);
        self.head = run.end();
        true
    }

    pub fn delete(&mut self, file: u64) {
        if let Some(run) = self.files.remove(&file) {
            self.holes.add(run);
        }
    }
}
