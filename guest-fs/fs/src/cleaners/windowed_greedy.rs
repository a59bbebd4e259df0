use std::cmp::Reverse;

use super::Cleaner;
use super::greedy::Greedy;
use crate::space::Victim;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Cleaner> = Strategy {
    name: "windowed-greedy",
    about: "What frees the most for each block moved, among the oldest tenth",
    make: || Box::new(WindowedGreedy),
};

/// The window is a share of the victims, so that it means the same on a drive of any size.
const VICTIMS_PER_PLACE: usize = 10;

struct WindowedGreedy;

impl Cleaner for WindowedGreedy {
    fn score(&self, victim: &Victim) -> f64 {
        Greedy.score(victim)
    }

    fn shortlist(&mut self, victims: &mut [Victim]) -> usize {
        let window = victims.len().div_ceil(VICTIMS_PER_PLACE);
        victims.select_nth_unstable_by_key(window - 1, |it| (Reverse(it.age), it.run));
        window
    }
}
