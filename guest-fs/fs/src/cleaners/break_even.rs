//! Waiting lets more of a segment die, but keeps its dead space from use. For blocks that die at a
//! steady rate, the score is the inverse of the price of space at which the two just cancel.

use super::Cleaner;
use crate::space::Victim;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Cleaner> = Strategy {
    name: "break-even",
    about: "What gains least from waiting, given how fast its data has been dying",
    make: || Box::new(BreakEven),
};

struct BreakEven;

impl Cleaner for BreakEven {
    /// mean age * ((1 - u) / (u * ln(1 / u)) - 1), where u is the share that is live.
    fn score(&self, victim: &Victim) -> f64 {
        let dead_per_live = victim.gain as f64 / victim.live.max(1) as f64;
        victim.mean_age as f64 * (dead_per_live / libm::log1p(dead_per_live) - 1.0)
    }
}
