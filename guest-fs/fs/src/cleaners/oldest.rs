use super::Cleaner;
use crate::space::Victim;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Cleaner> =
    Strategy { name: "oldest", about: "What was written longest ago", make: || Box::new(Oldest) };

struct Oldest;

impl Cleaner for Oldest {
    fn score(&self, victim: &Victim) -> f64 {
        victim.age as f64
    }
}
