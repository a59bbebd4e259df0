use super::Cleaner;
use crate::space::Victim;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Cleaner> = Strategy {
    name: "greedy",
    about: "What frees the most for each block moved",
    make: || Box::new(Greedy),
};

pub struct Greedy;

impl Cleaner for Greedy {
    fn score(&self, victim: &Victim) -> f64 {
        victim.gain as f64 / (victim.live + victim.gain) as f64
    }
}
