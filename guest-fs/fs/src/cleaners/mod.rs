//! Which zone, or which window of fragments between holes, is cleaned first.
//!
//! To add a cleaner, write a file like `greedy.rs` and add a line to [`REGISTRY`].

mod cost_benefit;
mod greedy;
mod none;
mod oldest;

use crate::space::Victim;
use crate::strategy::Strategy;

pub const REGISTRY: &[Strategy<dyn Cleaner>] =
    &[greedy::STRATEGY, oldest::STRATEGY, cost_benefit::STRATEGY, none::STRATEGY];

pub trait Cleaner: Send {
    /// The victim with the highest score is cleaned first.
    fn score(&self, victim: &Victim) -> f64;

    /// Whether it ever moves data. If it does not, no space is held in reserve for it.
    fn moves_data(&self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::block::Run;
    use crate::strategy::CleanerName;

    #[test]
    fn each_cleaner_has_its_own_favourite() {
        let victims = [(90, 1000), (30, 400), (20, 10)].map(|(live, age)| Victim {
            run: Run::new(0, 100),
            live,
            gain: 100 - live,
            usable: 0,
            age,
        });
        for (name, live) in [("oldest", 90), ("cost-benefit", 30), ("greedy", 20)] {
            let cleaner = name.parse::<CleanerName>().unwrap().make();
            let best = victims.iter().max_by(|a, b| cleaner.score(a).total_cmp(&cleaner.score(b)));
            assert_eq!(best.unwrap().live, live, "{name}");
        }
    }
}
