//! Shortest positioning time first: the least seek and rotation together.

use smrlab_units::Time;

use super::{Candidates, Scheduler};

#[derive(Debug)]
pub(super) struct ShortestPositioningTime;

impl Scheduler for ShortestPositioningTime {
    fn choose(&mut self, candidates: &Candidates<'_>) -> usize {
        let Candidates { targets, actuator, now } = *candidates;
        let rotation = actuator.rotation_at(now);
        let (mut chosen, mut least) = (0, Time::MAX);
        for (index, target) in targets.iter().enumerate() {
            let Some(target) = target else {
                return if least == Time::ZERO { chosen } else { index };
            };
            // The rotation alone rules out most candidates, and it is far cheaper than the seek.
            if rotation.time_until(target) < least {
                let time = actuator.time_to_reach(target, rotation);
                if time < least {
                    (chosen, least) = (index, time);
                }
            }
        }
        chosen
    }
}

#[cfg(test)]
mod tests {
    use smrlab_units::{Extent, Lba, Sectors, Seed};

    use super::*;
    use crate::actuator::{Actuator, Direction};

    const MODEL: &str = "{rpm: 7200, heads: 4, head_switch: 300us, write_settle: 100us,
        seek: {one_track: 300us, average: 8.5ms, full: 17ms},
        recording: {taper: {zones: 3, cylinders: 900, outer_blocks_per_track: 90, inner_blocks_per_track: 50}}}";

    #[test]
    fn the_choice_is_that_of_a_plain_search() {
        let model = serde_yaml::from_str(MODEL).unwrap();
        let mut actuator = Actuator::new(&model, Sectors(200_000)).unwrap();
        for round in 0..20_000 {
            let draw = |what, below| Seed(round).named(what).0 % below;
            // A narrow range gives ties, and blocks that are under the head already.
            let range = [8, 500, 200_000][draw("range", 3) as usize];
            actuator.read(Extent::new(Lba(draw("head", range)), Sectors(1)), |_| ());
            actuator.stall(Time(draw("stalls", 2) * draw("stall", 30_000_000)));
            let now = actuator.free_at() + Time(draw("idles", 2) * draw("idle", 30_000_000));
            let work = |index| {
                let draw = |what, below| Seed(round).with(index).named(what).0 % below;
                let direction = [Direction::Read, Direction::Write][draw("write", 2) as usize];
                (draw("cached", 40) > 0).then_some((Lba(draw("block", range)), direction))
            };
            let count = 1 + draw("count", 32);
            let plain = (0..count).min_by_key(|&index| {
                work(index).map_or(Time::ZERO, |(block, direction)| {
                    actuator.positioning_time(&actuator.locate(block), direction, now)
                })
            });
            let target = |(block, direction)| actuator.target(block, direction);
            let targets: Vec<_> = (0..count).map(|index| work(index).map(target)).collect();
            let candidates = Candidates { targets: &targets, actuator: &actuator, now };
            assert_eq!(Some(ShortestPositioningTime.choose(&candidates) as u64), plain, "{round}");
        }
    }
}
