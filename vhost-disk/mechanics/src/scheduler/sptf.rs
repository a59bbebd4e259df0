//! Shortest positioning time first: the least seek and rotation together.

use super::{Candidates, Scheduler};

#[derive(Debug)]
pub(super) struct ShortestPositioningTime;

impl Scheduler for ShortestPositioningTime {
    fn choose(&mut self, candidates: &Candidates<'_>) -> usize {
        candidates.cheapest(|index| candidates.positioning_time(index))
    }
}
