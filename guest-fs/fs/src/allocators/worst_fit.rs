use super::{AllocationRequest, Allocator};
use crate::space::Holes;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Allocator> =
    Strategy { name: "worst-fit", about: "The largest hole", make: || Box::new(WorstFit) };

struct WorstFit;

impl Allocator for WorstFit {
    fn choose(&mut self, holes: &Holes, request: &AllocationRequest) -> Option<u64> {
        holes
            .largest()
            .filter(|&hole| holes.usable_in(hole) >= request.blocks)
            .map(|hole| hole.start)
    }
}
