//! Divides the range of lives among the logs.
//!
//! A log that takes F writes and holds L live blocks in S spare ones moves about F·L / 2S blocks.
//! With the spare space shared out at its best, the total grows with the sum of √(F·L) over the logs,
//! so the best division is the one with the least such sum.

use std::collections::BTreeMap;

use super::note::{step_of, time_at};

/// Lives within a quarter of an octave always share a log.
const STEP_BITS: u32 = 2;

/// The writes of blocks with one expected life.
#[derive(Debug, Clone, Copy)]
pub struct Traffic {
    pub life: f64,
    pub writes: f64,
}

/// The lives at which the second and later `logs` begin, in rising order.
pub fn bounds(traffic: &[Traffic], logs: u8, segment: f64, capacity: f64) -> Vec<f64> {
    let writes_under =
        |life| traffic.iter().filter(|it| it.life < life).map(|it| it.writes).sum::<f64>();
    let all_writes = writes_under(f64::INFINITY);
    if all_writes == 0.0 {
        // Until something has been measured, the logs are evenly spaced on the logarithmic scale.
        let [first, last] =
            [segment, capacity.max(segment)].map(|it| step_of(it as f32, STEP_BITS));
        let step = |log| first + (last - first) * log / u32::from(logs - 1);
        return (0..u32::from(logs) - 1).map(|log| time_at(step(log), STEP_BITS).into()).collect();
    }
    // Blocks that die before their segment is full cost nothing to clean, if they are kept apart.
    // The sum does not show that, so they get a log whenever they have their share of the writes.
    let has_brief_log = logs > 2 && writes_under(segment) * f64::from(logs) >= all_writes;
    let mut steps = BTreeMap::<u32, Load>::new();
    for &Traffic { life, writes } in traffic.iter().filter(|it| it.writes > 0.0) {
        if life >= segment || !has_brief_log {
            let life = life.max(segment);
            let load = steps.entry(step_of(life as f32, STEP_BITS)).or_default();
            *load = load.plus(Load { writes, live: writes * life });
        }
    }
    let (steps, loads): (Vec<_>, Vec<_>) = steps.into_iter().unzip();
    let starts = cheapest_starts(&loads, logs - u8::from(has_brief_log));
    // A bound lies halfway between the steps on either side of it.
    let bound = |start: usize| time_at(steps[start - 1] + steps[start], STEP_BITS + 1).into();
    has_brief_log.then_some(segment).into_iter().chain(starts.into_iter().map(bound)).collect()
}

#[derive(Clone, Copy, Default)]
struct Load {
    writes: f64,
    live: f64,
}

impl Load {
    fn plus(self, other: Self) -> Self {
        Self { writes: self.writes + other.writes, live: self.live + other.live }
    }
}

/// Cuts `loads` into at most `groups` runs, and returns where the second and later ones start.
fn cheapest_starts(loads: &[Load], groups: u8) -> Vec<usize> {
    // The least cost of the first n loads, and its starts, with as many groups as have been tried.
    let mut best = vec![(f64::INFINITY, Vec::new()); loads.len() + 1];
    best[0].0 = 0.0;
    for _ in 0..groups {
        for end in (1..=loads.len()).rev() {
            let (mut last_group, mut cheapest) = (Load::default(), (best[end].0, None));
            for start in (0..end).rev() {
                last_group = last_group.plus(loads[start]);
                let cost = best[start].0 + (last_group.writes * last_group.live).sqrt();
                if cost < cheapest.0 {
                    cheapest = (cost, Some(start));
                }
            }
            if let (cost, Some(start)) = cheapest {
                let starts = best[start].1.iter().copied().chain((start > 0).then_some(start));
                best[end] = (cost, starts.collect());
            }
        }
    }
    best.pop().map(|(_, starts)| starts).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The log of each life, if all have as many writes and a segment has 100 blocks.
    fn logs_of(lives: &[f64], logs: u8) -> Vec<usize> {
        let traffic: Vec<_> = lives.iter().map(|&life| Traffic { life, writes: 1.0 }).collect();
        let bounds = bounds(&traffic, logs, 100.0, 1e6);
        lives.iter().map(|&life| bounds.partition_point(|&bound| bound <= life)).collect()
    }

    #[test]
    fn like_lives_share_a_log() {
        let lives = [1e3, 1.3e3, 3e4, 4e4, 1e6, 1.3e6];
        assert_eq!(logs_of(&lives, 3), [0, 0, 1, 1, 2, 2]);
        assert_eq!(logs_of(&lives, 2), [0, 0, 0, 0, 1, 1]);
        assert_eq!(logs_of(&lives, 1), [0; 6]);
    }

    #[test]
    fn blocks_that_die_within_a_segment_have_a_log_of_their_own() {
        assert_eq!(logs_of(&[5.0, 90.0, 110.0, 1e4, 1e6], 3), [0, 0, 1, 1, 2]);
        assert_eq!(logs_of(&[5.0, 90.0], 6), [0, 0]);
    }
}
