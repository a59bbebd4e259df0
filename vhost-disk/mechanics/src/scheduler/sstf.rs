//! Shortest seek first: the nearest cylinder, whatever its angle.

use super::{Candidates, Scheduler};

#[derive(Debug)]
pub(super) struct ShortestSeek;

impl Scheduler for ShortestSeek {
    fn choose(&mut self, candidates: &Candidates<'_>) -> usize {
        candidates.cheapest(|index| candidates.travel(index).unsigned_abs())
    }
}
