use super::{AllocationRequest, Allocator};
use crate::space::Holes;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Allocator> =
    Strategy { name: "best-fit", about: "The smallest hole that fits", make: || Box::new(BestFit) };

struct BestFit;

impl Allocator for BestFit {
    fn choose(&mut self, holes: &Holes, request: &AllocationRequest) -> Option<u64> {
        holes.ascending(request.blocks).next().map(|hole| hole.start)
    }
}
