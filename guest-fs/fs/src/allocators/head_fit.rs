use super::{AllocationRequest, Allocator};
use crate::space::Holes;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Allocator> = Strategy {
    name: "head-fit",
    about: "The first place that fits, from where the drive's head is",
    make: || Box::new(HeadFit),
};

struct HeadFit;

impl Allocator for HeadFit {
    fn choose(&mut self, holes: &Holes, request: &AllocationRequest) -> Option<u64> {
        holes.first_place_from(request.head, request.blocks)
    }

    fn follows_head(&self) -> bool {
        true
    }
}
