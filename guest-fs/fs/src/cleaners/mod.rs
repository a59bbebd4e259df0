//! Which zone, or which window of fragments between holes, is cleaned first.
//!
//! To add a cleaner, write a file like `greedy.rs` and add a line to [`BUILT_IN`].

mod break_even;
mod cost_benefit;
mod cost_benefit_sqrt;
mod d_choices;
mod greedy;
mod none;
mod oldest;
mod windowed_greedy;

use smrlab_units::Seed;

use crate::space::Victim;
use crate::strategy::Strategy;

pub const BUILT_IN: &[Strategy<dyn Cleaner>] = &[
    greedy::STRATEGY,
    oldest::STRATEGY,
    cost_benefit::STRATEGY,
    none::STRATEGY,
    cost_benefit_sqrt::STRATEGY,
    windowed_greedy::STRATEGY,
    d_choices::STRATEGY,
    break_even::STRATEGY,
];

/// Chooses what is cleaned next. The filesystem moves the data.
pub trait Cleaner: Send {
    /// The victim with the highest score is cleaned first.
    fn score(&self, victim: &Victim) -> f64;

    /// Moves to the front the `victims` that compete for the next turn, and returns how many they
    /// are. By default all compete. There is always at least one.
    fn shortlist(&mut self, victims: &mut [Victim]) -> usize {
        victims.len()
    }

    /// Called before anything else. A cleaner that chooses at random draws from `seed`, so that a
    /// run can be repeated.
    fn seed(&mut self, _seed: Seed) {}

    /// Whether it ever moves data. If it does not, no space is held in reserve for it.
    fn moves_data(&self) -> bool {
        true
    }
}

/// Yields `victims` in the order in which `cleaner` wants them. Of two with equal scores, the
/// earlier comes first.
pub fn ranked(cleaner: &mut dyn Cleaner, mut victims: Vec<Victim>) -> impl Iterator<Item = Victim> {
    let mut sorted = Vec::new().into_iter();
    let mut is_first = true;
    std::iter::from_fn(move || {
        if victims.is_empty() {
            return sorted.next();
        }
        let count = cleaner.shortlist(&mut victims).clamp(1, victims.len());
        // Most callers want one victim, which needs no sort.
        if std::mem::take(&mut is_first) || count < victims.len() {
            let scores = victims[..count].iter().map(|victim| cleaner.score(victim)).enumerate();
            let (best, _) = scores.min_by(|(_, one), (_, other)| other.total_cmp(one))?;
            return Some(victims.remove(best));
        }
        let mut scored: Vec<_> = victims.drain(..).map(|it| (cleaner.score(&it), it)).collect();
        scored.sort_by(|(one, _), (other, _)| other.total_cmp(one));
        sorted = scored.into_iter().map(|(_, victim)| victim).collect::<Vec<_>>().into_iter();
        sorted.next()
    })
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
            mean_age: age,
        });
        for (name, live) in [("oldest", 90), ("cost-benefit", 30), ("greedy", 20)] {
            let cleaner = name.parse::<CleanerName>().unwrap().make();
            let best = victims.iter().max_by(|a, b| cleaner.score(a).total_cmp(&cleaner.score(b)));
            assert_eq!(best.unwrap().live, live, "{name}");
        }
    }

    /// The live blocks of 100 victims, in the order of cleaning. The older ones are the fuller.
    fn order(name: &str, seed: u64) -> Vec<u64> {
        let victim = |live| Victim {
            run: Run::new(live, 100),
            live,
            gain: 100 - live,
            usable: 0,
            age: live,
            mean_age: live,
        };
        let mut cleaner = name.parse::<CleanerName>().unwrap().make();
        cleaner.seed(Seed(seed));
        ranked(&mut *cleaner, (0..100).map(victim).collect()).map(|victim| victim.live).collect()
    }

    #[test]
    fn every_cleaner_ranks_each_victim_once() {
        for name in CleanerName::all() {
            let mut all = order(name.as_str(), 1);
            all.sort_unstable();
            assert!(all.into_iter().eq(0..100), "{name}");
        }
        assert!(order("greedy", 1).into_iter().eq(0..100));
    }

    #[test]
    fn windowed_greedy_takes_the_emptiest_of_the_oldest_tenth() {
        assert_eq!(order("windowed-greedy", 1)[..2], [90, 89]);
    }

    #[test]
    fn d_choices_takes_the_emptiest_of_ten_seeded_draws() {
        assert_eq!(order("d-choices", 1), order("d-choices", 1));
        assert_ne!(order("d-choices", 1), order("d-choices", 2));
        // The least of 10 different numbers below 100 has a mean of 101 / 11 - 1.
        let mean = (0..400).map(|seed| order("d-choices", seed)[0]).sum::<u64>() as f64 / 400.0;
        assert!((mean - 8.18).abs() < 1.0, "{mean}");
    }
}
