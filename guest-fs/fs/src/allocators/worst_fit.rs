use super::{Allocator, Request};
use crate::space::Holes;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Allocator> =
    Strategy { name: "worst-fit", about: "The largest hole", make: || Box::new(WorstFit) };

struct WorstFit;

impl Allocator for WorstFit {
    fn choose(&mut self, holes: &Holes, request: &Request) -> Option<u64> {
        holes.largest().filter(|&hole| holes.room(hole) >= request.blocks).map(|hole| hole.start)
    }
}
