//! Uneven loads: which data is hot, and how hot it is.

use rand_distr::Distribution;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::Probability;

use crate::OptionError;
use crate::rng::Rng;

/// Beyond this exponent the first item gets all but a thousandth of the operations.
const MAX_ZIPF: f64 = 10.0;

/// An uneven load. With `{hot: 10%, gets: 90%}`, a tenth of the data gets nine tenths of the
/// operations. With `{zipf: 1.0}`, the load follows Zipf's law.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "SkewKeys", into = "SkewKeys")]
pub enum Skew {
    HotSet(HotSet),
    Zipf(Zipf),
}

/// The share `hot` of the data gets the share `gets` of the operations.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct HotSet {
    /// The fraction of the data that is hot. It must be above 0% and below 100%.
    pub hot: Probability,
    /// The fraction of the operations that go to the hot data.
    pub gets: Probability,
}

/// The item of rank k is chosen in proportion to 1 ÷ k^`exponent`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Zipf {
    exponent: f64,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("oneOf" = [{"required": ["hot", "gets"]}, {"required": ["zipf"]}]))]
struct SkewKeys {
    /// The fraction of the data that is hot. It must be above 0% and below 100%.
    #[serde(skip_serializing_if = "Option::is_none")]
    hot: Option<Probability>,
    /// The fraction of the operations that go to the hot data.
    #[serde(skip_serializing_if = "Option::is_none")]
    gets: Option<Probability>,
    /// The exponent θ of Zipf's law, from 0 to 10: the k-th hottest item gets operations in
    /// proportion to 1 ÷ k^θ. With 0, all get the same.
    #[serde(skip_serializing_if = "Option::is_none")]
    zipf: Option<f64>,
}

impl TryFrom<SkewKeys> for Skew {
    type Error = String;

    fn try_from(SkewKeys { hot, gets, zipf }: SkewKeys) -> Result<Self, String> {
        match (hot, gets, zipf) {
            (Some(hot), Some(gets), None) => Ok(Self::HotSet(HotSet { hot, gets })),
            (None, None, Some(exponent @ 0.0..=MAX_ZIPF)) => Ok(Self::Zipf(Zipf { exponent })),
            (None, None, Some(_)) => Err(format!("`zipf` is an exponent from 0 to {MAX_ZIPF}")),
            _ => Err("a skew has either both `hot` and `gets`, or `zipf`".to_owned()),
        }
    }
}

impl From<Skew> for SkewKeys {
    fn from(skew: Skew) -> Self {
        match skew {
            Skew::HotSet(it) => Self { hot: Some(it.hot), gets: Some(it.gets), zipf: None },
            Skew::Zipf(it) => Self { hot: None, gets: None, zipf: Some(it.exponent) },
        }
    }
}

impl Skew {
    pub(crate) fn check(skew: Option<Self>) -> Result<(), OptionError> {
        match skew {
            Some(Self::HotSet(HotSet {
                hot: Probability::NEVER | Probability::ALWAYS, ..
            })) => Err(OptionError::at("skew", "`hot` must be more than 0% and less than 100%")),
            _ => Ok(()),
        }
    }
}

impl Zipf {
    /// Draws one of `count` ranks, of which 0 is the hottest. It is 0 if there are none.
    pub(crate) fn rank(self, count: u64, rng: &mut Rng) -> u64 {
        let Ok(ranks) = rand_distr::Zipf::new(count as f64, self.exponent) else { return 0 };
        (ranks.sample(rng) as u64).clamp(1, count) - 1
    }
}

/// Draws the positions of random requests.
pub(crate) struct RandomSlots {
    count: u64,
    skew: Option<Skew>,
    /// The distance between the slots of one rank and the next.
    stride: u64,
}

impl RandomSlots {
    /// Neither the seed nor the step decides which slots are hot, so all steps of a run agree.
    pub fn new(count: u64, skew: Option<Skew>) -> Self {
        // Steps of the golden ratio spread the hot slots evenly. A stride that shares no factor
        // with the count reaches every slot.
        let golden = (count as f64 * (5.0_f64.sqrt() - 1.0) / 2.0) as u64;
        let stride = (golden..count).find(|&stride| gcd(stride, count) == 1).unwrap_or(1);
        Self { count, skew, stride }
    }

    pub fn draw(&self, rng: &mut Rng) -> u64 {
        match self.skew {
            None => rng.below(self.count),
            Some(Skew::HotSet(HotSet { hot, gets })) => {
                let hot = ((self.count as f64 * hot.get()) as u64).max(1);
                if hot >= self.count || rng.happens(gets) {
                    rng.below(hot)
                } else {
                    hot + rng.below(self.count - hot)
                }
            }
            Some(Skew::Zipf(zipf)) => {
                let distance = u128::from(zipf.rank(self.count, rng)) * u128::from(self.stride);
                (distance % u128::from(self.count.max(1))) as u64
            }
        }
    }
}

fn gcd(one: u64, other: u64) -> u64 {
    if other == 0 { one } else { gcd(other, one % other) }
}

#[cfg(test)]
mod tests {
    use smrlab_units::Seed;

    use super::*;

    #[test]
    fn slots_are_drawn_as_often_as_zipfs_law_says_and_the_hot_ones_lie_apart() {
        const DRAWS: u32 = 100_000;
        for exponent in [0.0, 0.6, 1.0, 1.4] {
            let slots = RandomSlots::new(60, Some(Skew::Zipf(Zipf { exponent })));
            let (mut counts, mut rng) = ([0_u32; 60], Rng::new(Seed(3)));
            (0..DRAWS).for_each(|_| counts[slots.draw(&mut rng) as usize] += 1);
            let weight = |rank: u32| f64::from(rank + 1).powf(-exponent);
            let total: f64 = (0..60).map(weight).sum();
            for rank in 0..60 {
                let expected = f64::from(DRAWS) * weight(rank) / total;
                let found = f64::from(counts[rank as usize * 37 % 60]);
                assert!((found - expected).abs() < 4.5 * expected.sqrt(), "{exponent}, {rank}");
            }
        }
    }

    #[test]
    fn one_slot_is_enough() {
        let slots = RandomSlots::new(1, Some(Skew::Zipf(Zipf { exponent: 1.0 })));
        assert_eq!(slots.draw(&mut Rng::new(Seed(1))), 0);
    }
}
