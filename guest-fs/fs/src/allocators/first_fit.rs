use super::{AllocationRequest, Allocator};
use crate::space::Holes;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Allocator> =
    Strategy { name: "first-fit", about: "The first hole that fits", make: || Box::new(FirstFit) };

struct FirstFit;

impl Allocator for FirstFit {
    fn choose(&mut self, holes: &Holes, request: &AllocationRequest) -> Option<u64> {
        holes.first_place_from(0, request.blocks)
    }
}
