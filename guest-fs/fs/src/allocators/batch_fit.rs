//! An allocator made for shingles.
//!
//! Every hole that is written to strands one footer, however many files went into it. So files
//! that arrive together are written as one run, and a run goes on until its hole is used up. Each
//! log has a run of its own, which keeps data of like lifetime together: it then dies together,
//! and leaves holes that are worth a footer.

use std::collections::BTreeMap;

use super::{AllocationRequest, Allocator};
use crate::block::Run;
use crate::space::Holes;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Allocator> = Strategy {
    name: "batch-fit",
    about: "Files that arrive together become one run, and pay one footer",
    make: || Box::<BatchFit>::default(),
};

/// How far ahead of another log's run a new one starts, when they must share a hole: 64 MiB.
const LEAD: u64 = 16_384;

#[derive(Default)]
struct BatchFit {
    /// Where each log's run ends.
    ends: BTreeMap<u8, u64>,
}

impl BatchFit {
    fn is_in_use(&self, hole: Run) -> bool {
        self.ends.values().any(|end| hole.range().contains(end))
    }

    /// Starts a run in the smallest hole that takes the whole batch, or else in the largest.
    fn new_run(&self, holes: &Holes, request: &AllocationRequest, min_blocks: u64) -> Option<u64> {
        let fitting = holes.ascending(request.batch).chain(holes.ascending(min_blocks).rev());
        if let Some(hole) = { fitting }.find(|&hole| !self.is_in_use(hole)) {
            return Some(hole.start);
        }
        let shared = holes.largest().filter(|&hole| holes.usable_in(hole) >= min_blocks)?;
        let lead = LEAD.min(holes.usable_in(shared) / 2);
        let worth_a_footer = lead >= request.blocks.max(16 * holes.footer());
        Some(shared.start + if worth_a_footer { lead } else { 0 })
    }
}

impl Allocator for BatchFit {
    fn choose(&mut self, holes: &Holes, request: &AllocationRequest) -> Option<u64> {
        let min_blocks = if request.divisible { 1 } else { request.blocks };
        let open = self.ends.remove(&request.log).and_then(|end| holes.containing(end));
        let start = match open.filter(|&hole| holes.usable_in(hole) >= min_blocks) {
            Some(hole) => hole.start,
            None => self.new_run(holes, request, min_blocks)?,
        };
        let usable = holes.usable_in(Run::between(start, holes.containing(start)?.end()));
        self.ends.insert(request.log, start + request.blocks.min(usable));
        Some(start)
    }

    fn batches_files(&self) -> bool {
        true
    }
}
