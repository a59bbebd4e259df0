//! The nearest cylinder in the arm's direction, turning round when none is left there.

use super::{Candidates, Scheduler};

#[derive(Debug, Default)]
pub(super) struct Elevator {
    outwards: bool,
}

impl Scheduler for Elevator {
    fn choose(&mut self, candidates: &Candidates<'_>) -> usize {
        let behind = |travel: i64| if self.outwards { travel > 0 } else { travel < 0 };
        let chosen = candidates.cheapest(|index| {
            let travel = candidates.travel(index);
            (behind(travel), travel.unsigned_abs())
        });
        self.outwards ^= behind(candidates.travel(chosen));
        chosen
    }
}
