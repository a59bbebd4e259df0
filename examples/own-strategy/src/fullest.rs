use smrlab::strategy::{Cleaner, Strategy, Victim};

pub const STRATEGY: Strategy<dyn Cleaner> = Strategy {
    name: "fullest",
    about: "What holds the most live data: a baseline that any cleaner should beat",
    make: || Box::new(Fullest),
};

struct Fullest;

impl Cleaner for Fullest {
    fn score(&self, victim: &Victim) -> f64 {
        victim.live as f64
    }
}
