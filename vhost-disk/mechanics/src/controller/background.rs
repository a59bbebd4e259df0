//! Background work: the passes that the firmware makes on its own behalf, such as for cleaning.
//! They use neither the bus nor the cache.

use smrlab_units::Time;

use super::Controller;
use crate::BLOCK;
use crate::work::Step;

impl Controller {
    /// Carries out one step of a command, and returns the instant at which it ends.
    pub fn serve_step(&mut self, arrival: Time, step: Step) -> Time {
        let now = arrival.max(self.free_at);
        self.catch_up(now);
        self.count(step);
        self.free_at = match step {
            Step::Host(work) => return self.serve(arrival, work),
            Step::Think(time) => now + time,
            Step::Read(_) | Step::Write(_) => {
                // This pass may depend on deferred ones, so those must finish first.
                self.run_deferred(now, Time::MAX);
                self.pass(step);
                self.actuator.free_at()
            }
        };
        self.free_at
    }

    /// Defers a pass until the drive is idle. It is split into pieces, so that a host command never
    /// waits for more than one of them.
    pub fn defer(&mut self, step: Step) {
        self.count(step);
        match step {
            Step::Read(blocks) => {
                self.deferred.extend(blocks.chunks(self.segment_size).map(Step::Read));
            }
            Step::Write(blocks) => {
                self.deferred.extend(blocks.chunks(self.segment_size).map(Step::Write));
            }
            Step::Host(_) | Step::Think(_) => {}
        }
    }

    /// Runs the deferred passes that can start between `now` and `deadline`. Returns whether time
    /// is left after the last of them.
    pub fn run_deferred(&mut self, now: Time, deadline: Time) -> bool {
        self.flush(now);
        self.stop_read_ahead(now);
        self.actuator.wait_until(now);
        while self.actuator.free_at() < deadline {
            let Some(step) = self.deferred.pop_front() else { return true };
            self.pass(step);
        }
        false
    }

    fn pass(&mut self, step: Step) {
        match step {
            Step::Read(blocks) => self.actuator.read(blocks, |_| ()),
            Step::Write(blocks) => _ = self.actuator.write(blocks, |_| Time::ZERO),
            Step::Host(_) | Step::Think(_) => {}
        }
    }

    fn count(&mut self, step: Step) {
        self.activity.media_accesses += u64::from(matches!(step, Step::Read(_) | Step::Write(_)));
        if let Step::Write(blocks) = step {
            self.activity.media_bytes_written += BLOCK.bytes_in(blocks.length);
        }
    }
}
