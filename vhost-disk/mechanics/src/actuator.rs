//! Raw access to the medium: when the heads, from where they are, can pass over some blocks.
//! Knows no cache, no bus and no commands.

use smrlab_units::{Extent, Lba, Sectors, Time};

use crate::layout::{Layout, Place};
use crate::model::{Model, ModelError};
use crate::seek::SeekCurve;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Read,
    Write,
}

/// Consecutive blocks going by under a head.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pass {
    pub blocks: Extent,
    pub start: Time,
    pub end: Time,
    /// How many of the blocks just before these went by while the head waited.
    pub preceded_by: Sectors,
}

impl Pass {
    /// When the first `count` blocks have gone by.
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
    layout: Layout,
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
    /// How far the platters' angle lags the clock.
    lag: u64,
}

impl Actuator {
    pub fn new(model: &Model, capacity: Sectors) -> Result<Self, ModelError> {
        model.check_figures()?;
        let layout = Layout::new(model, capacity)?;
        let curve = |key, seek| SeekCurve::new(key, seek, layout.model_cylinders, layout.cylinders);
        let Place { cylinder, head, .. } = layout.locate(Lba(0));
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

    pub fn locate(&self, block: Lba) -> Place {
        self.layout.locate(block)
    }

    pub fn cylinder(&self) -> u64 {
        self.cylinder
    }

    pub fn free_at(&self) -> Time {
        self.free_at
    }

    /// Nothing further starts before `instant`.
    pub fn wait_until(&mut self, instant: Time) {
        self.free_at = self.free_at.max(instant);
    }

    /// Loses exactly `delay`. A retry's time includes coming round to the next block again, so
    /// the platters' angle is held too.
    pub fn stall(&mut self, delay: Time) {
        self.free_at += delay;
        self.lag = (self.lag + delay.0 % self.revolution) % self.revolution;
    }

    /// The seek and the rotation that would bring `place` under its head, starting at `now`.
    pub fn positioning_time(&self, place: &Place, direction: Direction, now: Time) -> Time {
        let travel = self.travel_time(place, direction);
        travel + self.wait_for(place, now + travel)
    }

    /// Reads all of `blocks`, and tells `passed` of each pass.
    pub fn read(&mut self, blocks: Extent, mut passed: impl FnMut(Pass)) {
        self.access(blocks, Direction::Read, |_| Time::ZERO, &mut passed);
    }

    /// Writes all of `blocks`, none before the instant that `ready` gives for it. Says when the
    /// first went onto the medium.
    pub fn write(&mut self, blocks: Extent, ready: impl Fn(Lba) -> Time) -> Time {
        let mut began = Time::MAX;
        self.access(blocks, Direction::Write, ready, |pass| began = began.min(pass.start));
        began
    }

    /// Reads as many of `blocks`, in order, as go by before `deadline`. Gives the first unread.
    pub fn read_until(&mut self, blocks: Extent, deadline: Time) -> Lba {
        let mut next = blocks.start;
        while next < blocks.end() {
            let place = self.locate(next);
            let start = self.free_at + self.positioning_time(&place, Direction::Read, self.free_at);
            let wanted = place.ahead.min(blocks.end() - next);
            let count = wanted.min(self.blocks_within(&place, deadline - start));
            if count > Sectors(0) {
                (self.cylinder, self.head) = (place.cylinder, place.head);
                self.free_at = start + self.span(&place, count);
                next += count;
            }
            if count < wanted {
                break;
            }
        }
        next
    }

    /// Moves onto the track of `place`.
    pub fn move_to(&mut self, place: &Place, direction: Direction) {
        self.free_at += self.travel_time(place, direction);
        (self.cylinder, self.head) = (place.cylinder, place.head);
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
            let place = self.locate(next);
            let run = Extent::new(next, place.ahead.min(blocks.end() - next));
            self.move_to(&place, direction);
            let (arrival, last_ready) = (self.free_at, ready(run.end() - Sectors(1)));
            let all_but_last = self.span(&place, run.length - Sectors(1));
            let earliest = arrival.max(ready(next)).max(last_ready - all_but_last);
            let start = earliest + self.wait_for(&place, earliest);
            let mut in_order = run;
            // If the run's start has just gone by, its tail can be taken first.
            let gone_by = Time(self.revolution) - (start - earliest);
            if on_arrival && gone_by <= all_but_last && earliest >= last_ready {
                let missed = self.blocks_within(&place, gone_by - Time(1)) + Sectors(1);
                in_order.length = missed.min(run.length);
            }
            let end = start + self.span(&place, in_order.length);
            let waited = Sectors((start - earliest).0 * place.slots / self.revolution);
            passed(Pass { blocks: in_order, start, end, preceded_by: waited.min(place.behind) });
            if in_order != run {
                let turn = Time(self.revolution);
                passed(Pass {
                    blocks: Extent::between(in_order.end(), run.end()),
                    start: end - turn,
                    end: start + self.span(&place, run.length) - turn,
                    preceded_by: Sectors(0),
                });
            }
            self.free_at = end;
            next = run.end();
        }
    }

    fn travel_time(&self, place: &Place, direction: Direction) -> Time {
        let distance = place.cylinder.abs_diff(self.cylinder);
        let switch = match place.head == self.head {
            true if distance == 0 => return Time::ZERO,
            true => Time::ZERO,
            false => self.head_switch,
        };
        match direction {
            Direction::Read => self.read_seek.time(distance).max(switch),
            Direction::Write => self.write_seek.time(distance).max(switch) + self.write_settle,
        }
    }

    /// From the start of a track to the start of `slot`. Every time on a track comes from here,
    /// so one block ends at the very nanosecond at which the next begins.
    fn offset(&self, place: &Place, slot: u64) -> u64 {
        slot * self.revolution / place.slots
    }

    fn wait_for(&self, place: &Place, now: Time) -> Time {
        // The phase and the lag are each less than a revolution, so this is less than four.
        let due = place.phase.0 + self.offset(place, place.slot) + self.lag;
        let ahead = due + self.revolution - now.0 % self.revolution;
        let less = |time: u64, turns: u64| time.min(time.wrapping_sub(turns * self.revolution));
        Time(less(less(ahead, 2), 1))
    }

    /// How long `count` blocks from `place` on take to go by.
    fn span(&self, place: &Place, count: Sectors) -> Time {
        Time(self.offset(place, place.slot + count.0) - self.offset(place, place.slot))
    }

    /// The most blocks from `place` on whose span is at most `time`.
    fn blocks_within(&self, place: &Place, time: Time) -> Sectors {
        let until = self.offset(place, place.slot) + time.0.min(self.revolution);
        Sectors(((until + 1) * place.slots - 1) / self.revolution - place.slot)
    }
}
