//! The arm and the platters: given where the heads are, when can they pass over some blocks? The
//! cache, the bus and commands belong to the controller.

use smrlab_units::{Extent, Lba, Sectors, Time};

use crate::layout::{Location, PlatterLayout};
use crate::model::{Model, ModelError};
use crate::seek::SeekCurve;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Read,
    Write,
}

/// Where a piece of work needs the heads first.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Target {
    pub block: Lba,
    pub cylinder: u64,
    head: u32,
    direction: Direction,
    /// How long after the start of a revolution the block reaches the head, in nanoseconds.
    angle: u64,
}

/// The platters' angle at one instant.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rotation {
    angle: u64,
    revolution: u64,
}

impl Rotation {
    /// How long it is until `target` next passes. No seek gets there sooner.
    pub fn time_until(self, target: &Target) -> Time {
        let ahead = target.angle.wrapping_sub(self.angle);
        Time(ahead.min(ahead.wrapping_add(self.revolution)))
    }
}

/// One pass of a head over consecutive blocks.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pass {
    pub blocks: Extent,
    pub start: Time,
    pub end: Time,
    /// How many of the blocks just before `blocks` passed under the head during the rotational
    /// delay.
    pub preceded_by: Sectors,
}

impl Pass {
    /// The instant at which the first `count` blocks have passed under the head.
    pub fn time_after(&self, count: Sectors) -> Time {
        if count == self.blocks.length {
            return self.end;
        }
        let elapsed = u128::from((self.end - self.start).0) * u128::from(count.0);
        self.start + Time((elapsed / u128::from(self.blocks.length.0)) as u64)
    }
}

#[derive(Debug)]
pub(crate) struct Actuator {
    layout: PlatterLayout,
    revolution: u64,
    read_seek: SeekCurve,
    write_seek: SeekCurve,
    head_switch: Time,
    write_settle: Time,
    read_on_arrival: bool,
    write_on_arrival: bool,
    cylinder: u64,
    head: u32,
    free_at: Time,
    /// How far the platters' angle lags the clock, in nanoseconds. See [`Actuator::stall`].
    lag: u64,
}

impl Actuator {
    pub fn new(model: &Model, capacity: Sectors) -> Result<Self, ModelError> {
        model.check_ranges()?;
        let layout = PlatterLayout::new(model, capacity)?;
        let curve = |key, seek| SeekCurve::new(key, seek, layout.model_cylinders, layout.cylinders);
        let Location { cylinder, head, .. } = layout.locate(Lba(0));
        Ok(Self {
            read_seek: curve("seek", &model.seek)?,
            write_seek: curve("write_seek", model.write_seek.as_ref().unwrap_or(&model.seek))?,
            layout,
            revolution: model.revolution().0,
            head_switch: model.head_switch,
            write_settle: model.write_settle,
            read_on_arrival: model.read_on_arrival,
            write_on_arrival: model.write_on_arrival,
            cylinder,
            head,
            free_at: Time::ZERO,
            lag: 0,
        })
    }

    pub fn locate(&self, block: Lba) -> Location {
        self.layout.locate(block)
    }

    pub fn cylinder(&self) -> u64 {
        self.cylinder
    }

    pub fn free_at(&self) -> Time {
        self.free_at
    }

    /// Keeps the heads from starting anything before `instant`.
    pub fn wait_until(&mut self, instant: Time) {
        self.free_at = self.free_at.max(instant);
    }

    /// Delays all later work by exactly `delay`. A retry's time already includes the rotation back
    /// to the next block, so the platters' angle is held still for that long too.
    pub fn stall(&mut self, delay: Time) {
        self.free_at += delay;
        self.lag = (self.lag + delay.0 % self.revolution) % self.revolution;
    }

    pub fn target(&self, block: Lba, direction: Direction) -> Target {
        let location = self.locate(block);
        let angle = (location.phase.0 + self.offset(&location, location.slot)) % self.revolution;
        Target { block, cylinder: location.cylinder, head: location.head, direction, angle }
    }

    pub fn rotation_at(&self, now: Time) -> Rotation {
        let revolution = self.revolution;
        Rotation { angle: (now.0 % revolution + revolution - self.lag) % revolution, revolution }
    }

    /// The same as [`Actuator::positioning_time`], from values that are computed once.
    pub fn time_to_reach(&self, target: &Target, rotation: Rotation) -> Time {
        let travel = self.travel_time((target.cylinder, target.head), target.direction);
        let next_pass = rotation.time_until(target);
        if travel <= next_pass {
            return next_pass;
        }
        next_pass + Time((travel - next_pass).0.next_multiple_of(self.revolution))
    }

    /// The seek and the rotation that would bring `location` under its head, starting at `now`.
    pub fn positioning_time(&self, location: &Location, direction: Direction, now: Time) -> Time {
        let travel = self.travel_time((location.cylinder, location.head), direction);
        travel + self.rotational_delay(location, now + travel)
    }

    /// Reads all of `blocks`, and calls `passed` for each pass.
    pub fn read(&mut self, blocks: Extent, mut passed: impl FnMut(Pass)) {
        self.access(blocks, Direction::Read, |_| Time::ZERO, &mut passed);
    }

    /// Writes all of `blocks`. No block is written before the instant that `ready` returns for it.
    /// Returns the instant at which the first block reached the medium.
    pub fn write(&mut self, blocks: Extent, ready: impl Fn(Lba) -> Time) -> Time {
        let mut began = Time::MAX;
        self.access(blocks, Direction::Write, ready, |pass| began = began.min(pass.start));
        began
    }

    /// Reads as many of `blocks`, in order, as pass under the head before `deadline`. Returns the
    /// first block that was not read.
    pub fn read_until(&mut self, blocks: Extent, deadline: Time) -> Lba {
        let mut next = blocks.start;
        while next < blocks.end() {
            let location = self.locate(next);
            let start =
                self.free_at + self.positioning_time(&location, Direction::Read, self.free_at);
            let wanted = location.ahead.min(blocks.end() - next);
            let count = wanted.min(self.blocks_within(&location, deadline - start));
            if count > Sectors(0) {
                (self.cylinder, self.head) = (location.cylinder, location.head);
                self.free_at = start + self.span(&location, count);
                next += count;
            }
            if count < wanted {
                break;
            }
        }
        next
    }

    /// About how long it takes to read the first `blocks` in order, from a sample of their tracks.
    pub fn scan_time(&self, blocks: Sectors) -> Time {
        const SAMPLES: u64 = 32;
        let track_time = (self.revolution + self.head_switch.0) as f64;
        let slices = Extent::new(Lba(0), blocks).chunks(Sectors(blocks.0.div_ceil(SAMPLES).max(1)));
        let time = |slice: Extent| {
            let middle = self.locate(slice.start + Sectors(slice.length.0 / 2));
            Time((track_time * slice.length.0 as f64 / middle.slots as f64) as u64)
        };
        slices.map(time).fold(Time::ZERO, |sum, time| sum + time)
    }

    /// Moves onto the track of `location`.
    pub fn move_to(&mut self, location: &Location, direction: Direction) {
        self.free_at += self.travel_time((location.cylinder, location.head), direction);
        (self.cylinder, self.head) = (location.cylinder, location.head);
    }

    fn access(
        &mut self,
        blocks: Extent,
        direction: Direction,
        ready: impl Fn(Lba) -> Time,
        mut passed: impl FnMut(Pass),
    ) {
        let on_arrival = match direction {
            Direction::Read => self.read_on_arrival,
            Direction::Write => self.write_on_arrival,
        };
        let mut next = blocks.start;
        while next < blocks.end() {
            let location = self.locate(next);
            let run = Extent::new(next, location.ahead.min(blocks.end() - next));
            self.move_to(&location, direction);
            let (arrival, last_ready) = (self.free_at, ready(run.end() - Sectors(1)));
            let all_but_last = self.span(&location, run.length - Sectors(1));
            let earliest = arrival.max(ready(next)).max(last_ready - all_but_last);
            let start = earliest + self.rotational_delay(&location, earliest);
            let mut in_order = run;
            // This is zero-latency access: if the start of the run has just passed, its tail is
            // transferred first.
            let gone_by = Time(self.revolution) - (start - earliest);
            if on_arrival && gone_by <= all_but_last && earliest >= last_ready {
                let missed = self.blocks_within(&location, gone_by - Time(1)) + Sectors(1);
                in_order.length = missed.min(run.length);
            }
            let end = start + self.span(&location, in_order.length);
            let waited = Sectors((start - earliest).0 * location.slots / self.revolution);
            passed(Pass { blocks: in_order, start, end, preceded_by: waited.min(location.behind) });
            if in_order != run {
                let turn = Time(self.revolution);
                passed(Pass {
                    blocks: Extent::between(in_order.end(), run.end()),
                    start: end - turn,
                    end: start + self.span(&location, run.length) - turn,
                    preceded_by: Sectors(0),
                });
            }
            self.free_at = end;
            next = run.end();
        }
    }

    fn travel_time(&self, (cylinder, head): (u64, u32), direction: Direction) -> Time {
        let distance = cylinder.abs_diff(self.cylinder);
        let switch = match head == self.head {
            true if distance == 0 => return Time::ZERO,
            true => Time::ZERO,
            false => self.head_switch,
        };
        match direction {
            Direction::Read => self.read_seek.time(distance).max(switch),
            Direction::Write => self.write_seek.time(distance).max(switch) + self.write_settle,
        }
    }

    /// The nanoseconds from the start of a track to the start of `slot`. All times on a track
    /// derive from this function, so that rounding leaves no gap between two blocks.
    fn offset(&self, location: &Location, slot: u64) -> u64 {
        slot * self.revolution / location.slots
    }

    fn rotational_delay(&self, location: &Location, now: Time) -> Time {
        // The phase, the offset and the lag are each less than a revolution, so `ahead` is less
        // than four. Two conditional subtractions reduce it without a division.
        let due = location.phase.0 + self.offset(location, location.slot) + self.lag;
        let ahead = due + self.revolution - now.0 % self.revolution;
        let reduce = |time: u64, turns: u64| time.min(time.wrapping_sub(turns * self.revolution));
        Time(reduce(reduce(ahead, 2), 1))
    }

    /// How long `count` blocks, starting at `location`, take to pass under the head.
    fn span(&self, location: &Location, count: Sectors) -> Time {
        Time(self.offset(location, location.slot + count.0) - self.offset(location, location.slot))
    }

    /// How many blocks, starting at `location`, pass under the head within `time`.
    fn blocks_within(&self, location: &Location, time: Time) -> Sectors {
        let until = self.offset(location, location.slot) + time.0.min(self.revolution);
        Sectors(((until + 1) * location.slots - 1) / self.revolution - location.slot)
    }
}
