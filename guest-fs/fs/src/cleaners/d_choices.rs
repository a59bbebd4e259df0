use smrlab_units::Seed;

use super::Cleaner;
use super::greedy::Greedy;
use crate::space::Victim;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Cleaner> = Strategy {
    name: "d-choices",
    about: "What frees the most for each block moved, among ten drawn at random",
    make: || Box::new(DChoices { seed: Seed(0), draws: 0 }),
};

const CHOICES: usize = 10;

struct DChoices {
    seed: Seed,
    draws: u64,
}

impl Cleaner for DChoices {
    fn score(&self, victim: &Victim) -> f64 {
        Greedy.score(victim)
    }

    fn shortlist(&mut self, victims: &mut [Victim]) -> usize {
        let choices = CHOICES.min(victims.len());
        for place in 0..choices {
            self.draws += 1;
            let skip = self.seed.with(self.draws).0 % (victims.len() - place) as u64;
            victims.swap(place, place + skip as usize);
        }
        choices
    }

    fn seed(&mut self, seed: Seed) {
        self.seed = seed;
    }
}
