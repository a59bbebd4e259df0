//! Decides when a model clock may move on: once the guest has sent all that it is going to.
//!
//! That is certain when the guest is idle, and it makes the guest's CPU count as infinitely fast.
//! A guest that polls or computes is never idle, so the wait has bounds. `docs/timing.md` states them.

use std::time::{Duration, Instant};

/// A guest counts as busy after it has used this much CPU time without sending a command. Both
/// bounds are in CPU time, so that a loaded host does not change the outcome.
const BUSY_AFTER: Duration = Duration::from_millis(20);
/// The CPU time that a busy guest gets to send more. It covers a time slice of the guest's scheduler.
const BUSY_WAIT: Duration = Duration::from_millis(4);
/// A busy guest that keeps its queue at one depth is waited for only at every so many completions,
/// to find out whether it has gone idle or would go deeper.
const PROBE_INTERVAL: u32 = 63;
/// A guest that had nothing in flight for this long has started on something else.
const FORGET_AFTER: Duration = Duration::from_millis(20);
/// An interrupt may take a moment to wake the guest, which looks idle meanwhile.
const INTERRUPT_GRACE: Duration = Duration::from_millis(1);
const MIN_PAUSE: Duration = Duration::from_micros(20);
const MAX_PAUSE: Duration = Duration::from_millis(1);

/// The state of the guests' rings.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Observation {
    /// The commands in the drives.
    pub in_flight: u64,
    /// A count that rises with each command.
    pub submitted: u64,
    /// A request is in a ring, or on its way from there to a drive.
    pub has_unsubmitted: bool,
}

/// What the pacer can find out about the guests.
pub(super) trait Guests {
    fn observe(&mut self) -> Observation;
    fn are_asleep(&mut self) -> bool;
    fn cpu_time(&self) -> Duration;
    fn now(&self) -> Instant;
    fn pause(&mut self, time: Duration);
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    NothingInFlight,
    Idle,
    Busy,
}

/// What is known of a guest that has not been idle lately.
#[derive(Debug, Default)]
struct BusyGuest {
    /// How many commands it keeps in flight.
    depth: u64,
    completions_since_probe: u32,
    /// How many waits in a row brought no command. After each, twice as many are skipped.
    fruitless_waits: u32,
    waits_to_skip: u32,
}

#[derive(Debug, Default)]
pub(super) struct Pacer {
    busy: Option<BusyGuest>,
    last_verdict: Option<Instant>,
    /// The guests' CPU time before an interrupt that they have not yet been seen to run for.
    interrupted_at: Option<Duration>,
    last_submitted: u64,
}

impl Pacer {
    pub fn note_interrupt(&mut self, cpu_time_before: Duration) {
        self.interrupted_at = Some(cpu_time_before);
    }

    /// Waits until the clock may move on to the next completion.
    pub fn wait(&mut self, guests: &mut impl Guests) -> Verdict {
        let mut seen = guests.observe();
        if seen.in_flight == 0 {
            return Verdict::NothingInFlight;
        }
        let began = guests.now();
        if self.last_verdict.is_some_and(|last| began - last > FORGET_AFTER) {
            self.busy = None;
        }
        let (mut quiet_since, mut quiet_since_cpu) = (began, guests.cpu_time());
        let verdict = loop {
            if !seen.has_unsubmitted && self.is_idle(guests, seen, began) {
                self.busy = None;
                break Verdict::Idle;
            }
            let bound = match &mut self.busy {
                Some(busy) if !seen.has_unsubmitted => {
                    if busy.needs_no_wait(seen, self.last_submitted) {
                        break Verdict::Busy;
                    }
                    BUSY_WAIT
                }
                _ => BUSY_AFTER,
            };
            if guests.cpu_time().saturating_sub(quiet_since_cpu) >= bound {
                self.busy.get_or_insert_default().note_wait(seen, self.last_submitted);
                break Verdict::Busy;
            }
            guests.pause(((guests.now() - quiet_since) / 8).clamp(MIN_PAUSE, MAX_PAUSE));
            let before = std::mem::replace(&mut seen, guests.observe());
            if seen.in_flight == 0 {
                return Verdict::NothingInFlight;
            }
            if seen.submitted != before.submitted {
                (quiet_since, quiet_since_cpu) = (guests.now(), guests.cpu_time());
            }
        };
        (self.last_verdict, self.last_submitted) = (Some(guests.now()), seen.submitted);
        self.interrupted_at = None;
        verdict
    }

    fn is_idle(&self, guests: &mut impl Guests, seen: Observation, began: Instant) -> bool {
        let awaits_interrupt = |guests: &mut _| {
            self.interrupted_at == Some(Guests::cpu_time(guests))
                && Guests::now(guests) - began < INTERRUPT_GRACE
        };
        // The guest may have sent a request between the look at the rings and its going to sleep.
        guests.are_asleep() && !awaits_interrupt(guests) && guests.observe() == seen
    }
}

impl BusyGuest {
    fn needs_no_wait(&mut self, seen: Observation, last_submitted: u64) -> bool {
        if seen.submitted != last_submitted {
            (self.fruitless_waits, self.waits_to_skip) = (0, 0);
        }
        if self.waits_to_skip > 0 {
            self.waits_to_skip -= 1;
            return true;
        }
        let is_refilled =
            seen.in_flight >= self.depth && self.completions_since_probe < PROBE_INTERVAL;
        self.completions_since_probe += u32::from(is_refilled);
        self.depth = self.depth.max(seen.in_flight);
        is_refilled
    }

    /// The guest had time to send more, and `seen` is all that it sent.
    fn note_wait(&mut self, seen: Observation, last_submitted: u64) {
        if seen.submitted == last_submitted {
            self.waits_to_skip = (1 << self.fruitless_waits.min(10)) - 1;
            self.fruitless_waits += 1;
        }
        (self.depth, self.completions_since_probe) = (seen.in_flight, 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A guest on simulated time that keeps `depth` commands in flight, until it has sent `total`.
    struct Simulated {
        depth: u64,
        total: u64,
        /// The CPU time that it takes to send one command.
        cost: Duration,
        /// It gets one part in so many of the host's CPU.
        slowdown: u32,
        never_sleeps: bool,
        seen: Observation,
        progress: Duration,
        cpu: Duration,
        now: Instant,
    }

    impl Simulated {
        fn new(depth: u64, slowdown: u32, never_sleeps: bool) -> Self {
            let (seen, progress, cpu) = Default::default();
            let (total, cost, now) = (2000, Duration::from_micros(300), Instant::now());
            Self { depth, total, cost, slowdown, never_sleeps, seen, progress, cpu, now }
        }

        fn has_work(&self) -> bool {
            self.seen.in_flight < self.depth && self.seen.submitted < self.total
        }

        /// Returns the mean depth at the completions, and the wall-clock time for each.
        fn run(&mut self, pacer: &mut Pacer) -> (f64, Duration) {
            let (began, first, mut depths) = (self.now, self.seen.submitted, 0);
            while self.has_work() || self.seen.in_flight > 0 {
                if pacer.wait(self) == Verdict::NothingInFlight {
                    self.pause(MIN_PAUSE);
                } else {
                    depths += self.seen.in_flight;
                    self.seen.in_flight -= 1;
                }
            }
            let count = self.total - first;
            (depths as f64 / count as f64, (self.now - began) / count as u32)
        }
    }

    impl Guests for Simulated {
        fn observe(&mut self) -> Observation {
            self.seen
        }

        fn are_asleep(&mut self) -> bool {
            !self.never_sleeps && !self.has_work()
        }

        fn cpu_time(&self) -> Duration {
            self.cpu
        }

        fn now(&self) -> Instant {
            self.now
        }

        fn pause(&mut self, time: Duration) {
            self.now += time;
            if !self.are_asleep() {
                self.cpu += time / self.slowdown;
            }
            self.progress += time / self.slowdown;
            while self.has_work() && self.progress >= self.cost {
                self.progress -= self.cost;
                self.seen.in_flight += 1;
                self.seen.submitted += 1;
            }
            if !self.has_work() {
                self.progress = Duration::ZERO;
            }
        }
    }

    /// The last 31 completions find fewer than 32 in flight.
    const FULL_DEPTH: f64 = 32.0 - 31.0 * 32.0 / 2.0 / 2000.0;

    #[test]
    fn a_guest_that_sleeps_gets_its_whole_depth_however_slow_the_host_is() {
        for slowdown in [1, 3, 500] {
            let (depth, _) = Simulated::new(32, slowdown, false).run(&mut Pacer::default());
            assert!((depth - FULL_DEPTH).abs() < 1e-9, "{slowdown}: {depth}");
        }
    }

    #[test]
    fn a_guest_that_polls_keeps_its_depth_and_its_speed() {
        for (wanted, least) in [(1, 1.0), (32, FULL_DEPTH)] {
            let mut guest = Simulated::new(wanted, 1, true);
            let (depth, time) = guest.run(&mut Pacer::default());
            assert!(depth >= least - 1e-9 && time < guest.cost * 3 / 2, "{depth}, {time:?}");
        }
    }

    #[test]
    fn a_guest_that_computes_while_its_queue_drains_is_not_waited_for_each_time() {
        let mut guest =
            Simulated { total: 1000, cost: Duration::ZERO, ..Simulated::new(1000, 1, true) };
        let (_, time) = guest.run(&mut Pacer::default());
        assert!(time * 1000 < BUSY_AFTER + BUSY_WAIT * 15, "{time:?}");
    }

    #[test]
    fn a_deep_queue_is_noticed_right_after_polling_at_depth_one() {
        let (mut guest, mut pacer) = (Simulated::new(1, 1, true), Pacer::default());
        guest.run(&mut pacer);
        (guest.depth, guest.total, guest.never_sleeps) = (32, 4000, false);
        assert!(guest.run(&mut pacer).0 > FULL_DEPTH - 1.1);
    }
}
