use super::Cleaner;
use crate::space::Victim;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Cleaner> = Strategy {
    name: "cost-benefit",
    about: "Space freed times age, for each block read and written",
    make: || Box::new(CostBenefit),
};

struct CostBenefit;

impl Cleaner for CostBenefit {
    /// The (1 - u) * age / (1 + u) of Sprite LFS, where u is the share that is live.
    fn score(&self, victim: &Victim) -> f64 {
        victim.gain as f64 * victim.age as f64 / (victim.gain + 2 * victim.live) as f64
    }
}
