use super::{AllocationRequest, Allocator};
use crate::space::Holes;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Allocator> = Strategy {
    name: "next-fit",
    about: "The first place that fits, from where the last write ended",
    make: || Box::new(NextFit { cursor: 0 }),
};

struct NextFit {
    cursor: u64,
}

impl Allocator for NextFit {
    fn choose(&mut self, holes: &Holes, request: &AllocationRequest) -> Option<u64> {
        let start = holes.first_place_from(self.cursor, request.blocks)?;
        self.cursor = start + request.blocks;
        Some(start)
    }
}
