use super::Cleaner;
use crate::space::Victim;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Cleaner> = Strategy {
    name: "none",
    about: "Moves nothing: space comes back only as files are deleted",
    make: || Box::new(NoCleaner),
};

struct NoCleaner;

impl Cleaner for NoCleaner {
    fn score(&self, _: &Victim) -> f64 {
        0.0
    }

    fn moves_data(&self) -> bool {
        false
    }
}
