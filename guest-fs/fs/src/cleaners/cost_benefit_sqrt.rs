use super::Cleaner;
use crate::space::Victim;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Cleaner> = Strategy {
    name: "cost-benefit-sqrt",
    about: "Space freed for each block moved, times the square root of the age",
    make: || Box::new(CostBenefitSqrt),
};

struct CostBenefitSqrt;

impl Cleaner for CostBenefitSqrt {
    /// (1 - u) / u * sqrt(age), where u is the share that is live.
    fn score(&self, victim: &Victim) -> f64 {
        victim.gain as f64 / victim.live as f64 * (victim.age as f64).sqrt()
    }
}
