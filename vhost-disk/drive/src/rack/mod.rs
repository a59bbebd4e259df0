//! Drives on one clock, shared between threads.

mod bay;
mod timeline;

use std::io;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use smrlab_units::Time;

pub use bay::{Bay, Ticket};

use crate::{Clock, Counters, Drive, DriveConfig};
use timeline::Timeline;

/// Drives on one clock, which is real if any of theirs is. Clones share the drives.
#[derive(Clone)]
pub struct Rack(Arc<Shared>);

struct Shared {
    configs: Vec<Arc<DriveConfig>>,
    /// The wall-clock time at model time zero, if the clock is real.
    epoch: Option<Instant>,
    locked: Mutex<Locked>,
    released: Condvar,
}

struct Locked {
    timeline: Timeline,
    /// Counts the times that held replies were let go early.
    releases: u64,
}

impl Rack {
    pub fn new(drives: Vec<Drive>) -> Self {
        let configs: Vec<_> = drives.iter().map(|drive| Arc::clone(&drive.config)).collect();
        let real = configs.iter().any(|config| config.clock == Clock::Real);
        Self(Arc::new(Shared {
            configs,
            epoch: real.then(Instant::now),
            locked: Mutex::new(Locked { timeline: Timeline::new(drives), releases: 0 }),
            released: Condvar::new(),
        }))
    }

    /// # Panics
    /// If the rack was given no drive with this index.
    pub fn bay(&self, index: usize) -> Bay {
        Bay::new(self.clone(), index)
    }

    pub fn bays(&self) -> impl Iterator<Item = Bay> {
        (0..self.0.configs.len()).map(|index| self.bay(index))
    }

    pub fn now(&self) -> Time {
        self.lock().timeline.now
    }

    /// Summed over the drives.
    pub fn counters(&self) -> Counters {
        let timeline = &mut self.lock().timeline;
        let start = Counters { model_time: timeline.now, ..Counters::default() };
        timeline.drives().fold(start, |sum, drive| sum.plus(&drive.counters()))
    }

    /// Every drive loses its write cache and its queue, and is at once ready again.
    pub fn power_cut(&self) {
        self.lock().timeline.power_cut();
        self.release_replies();
    }

    /// Lets go the replies that a real clock is holding back, so that their threads can end.
    pub fn release_replies(&self) {
        self.lock().releases += 1;
        self.0.released.notify_all();
    }

    /// Saves every drive's cache and state to its image, as an orderly shutdown does.
    pub fn close(&self) -> io::Result<()> {
        // One drive's failure must not cost the others their caches.
        let results: Vec<_> = self.lock().timeline.drives().map(Drive::shut_down).collect();
        results.into_iter().collect()
    }

    /// The first failure of a file behind a drive, such as a full host disk. The guest saw only a
    /// hardware error, which says nothing about the thing under test.
    pub fn take_host_error(&self) -> Option<io::Error> {
        self.lock().timeline.drives().find_map(|drive| drive.host_error.take())
    }

    /// With a real clock, this brings model time up to the wall clock.
    fn lock(&self) -> MutexGuard<'_, Locked> {
        // A panic in one thread is reported there; the others may still want to save the drives.
        let mut locked = self.0.locked.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(epoch) = self.0.epoch {
            locked.timeline.now = locked.timeline.now.max(epoch.elapsed().into());
        }
        locked
    }

    /// Moves the clock on to `time`, and gives its reading. A real clock is waited for.
    fn advance(&self, mut locked: MutexGuard<'_, Locked>, time: Time) -> Time {
        let Some(epoch) = self.0.epoch else {
            locked.timeline.now = locked.timeline.now.max(time);
            return locked.timeline.now;
        };
        let (releases, remaining) = (locked.releases, time - epoch.elapsed().into());
        let held = |locked: &mut Locked| locked.releases == releases;
        drop(self.0.released.wait_timeout_while(locked, remaining.into(), held));
        self.now()
    }
}
