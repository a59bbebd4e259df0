use smrlab::strategy::{AllocationRequest, Allocator, Holes, Strategy};

pub const STRATEGY: Strategy<dyn Allocator> =
    Strategy { name: "last-fit", about: "The last hole that fits", make: || Box::new(LastFit) };

struct LastFit;

impl Allocator for LastFit {
    fn choose(&mut self, holes: &Holes, request: &AllocationRequest) -> Option<u64> {
        holes.ascending(request.blocks).map(|hole| hole.start).max()
    }
}
