//! Drives on one clock, shared between threads.

mod bay;
mod chassis;
mod history;
mod timeline;

use std::io;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use smrlab_units::Time;

pub use bay::{Bay, Ticket};
pub(crate) use chassis::{Arrival, Chassis};
pub use history::{DriveMap, History, Maps, Traffic};

use crate::recording::{Control, Tape};
use crate::{Clock, Counters, Crashes, Drive, DriveConfig, FaultError, FaultKind};
use history::Historian;

/// Drives on one clock, which is real if any of theirs is. Clones share the drives.
#[derive(Clone)]
pub struct Rack(Arc<Shared>);

struct Shared {
    configs: Vec<Arc<DriveConfig>>,
    /// The wall-clock time at model time zero, if the clock is real.
    epoch: Option<Instant>,
    chassis: Mutex<Chassis>,
    released: Condvar,
}

impl Rack {
    pub fn new(drives: Vec<Drive>) -> Self {
        let is_real = drives.iter().any(|drive| drive.config.clock == Clock::Real);
        Self::around(Chassis::new(drives, is_real))
    }

    pub(crate) fn around(mut chassis: Chassis) -> Self {
        Self(Arc::new(Shared {
            configs: chassis.timeline.drives().map(|drive| Arc::clone(&drive.config)).collect(),
            epoch: chassis.follows_wall.then(Instant::now),
            chassis: Mutex::new(chassis),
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
        self.lock().timeline.counters()
    }

    /// The marks made so far through any drive, in order.
    pub fn marks(&self) -> Vec<String> {
        self.lock().marks.clone()
    }

    /// Every drive loses its write cache and its queue, and is at once ready again.
    pub fn power_cut(&self) {
        self.order(Control::PowerCut);
    }

    /// Whether a `power-cut` fault has fired. Commands then fail until [`Rack::power_cut`].
    pub fn is_off(&self) -> bool {
        self.lock().is_off
    }

    /// Whether a `power-cut` fault has yet to fire.
    pub fn may_cut_power(&self) -> bool {
        let mut faults = self.bays().flat_map(|bay| bay.faults());
        faults.any(|report| report.fault.fault == FaultKind::PowerCut && report.fired == 0)
    }

    /// Lets go the replies that a real clock or a hang is holding back, so that their threads can
    /// end.
    pub fn release_replies(&self) {
        self.lock().releases += 1;
        self.0.released.notify_all();
    }

    /// Saves every drive's cache and state to its image, as an orderly shutdown does.
    pub fn close(&self) -> io::Result<()> {
        self.control(Control::ShutDown).map_err(io::Error::from)
    }

    /// The first failure of a file behind a drive, such as a full host disk. The guest saw only a
    /// hardware error, which says nothing about the thing under test.
    pub fn take_host_error(&self) -> Option<io::Error> {
        let mut chassis = self.lock();
        let own = chassis.host_error.take();
        own.or_else(|| chassis.timeline.drives().find_map(|drive| drive.host_error.take()))
    }

    /// Starts to keep what [`Rack::history`] gives.
    pub fn keep_history(&self) {
        self.lock().historian.get_or_insert_with(Historian::new);
    }

    pub fn history(&self) -> History {
        let Chassis { historian, timeline, .. } = &mut *self.lock();
        historian.as_ref().map(|historian| historian.history(timeline)).unwrap_or_default()
    }

    /// Starts a [`crate::Recording`] in a new file. No command or fault may have come before.
    pub fn record(&self, path: &Path) -> io::Result<()> {
        let mut chassis = self.lock();
        chassis.tape = Tape::start(path, &mut chassis)?;
        Ok(())
    }

    /// Completes the recording, if there is one, with a checksum of each drive.
    pub fn finish_recording(&self) -> io::Result<()> {
        let mut chassis = self.lock();
        std::mem::replace(&mut chassis.tape, Tape::None).finish(&mut chassis)
    }

    /// Flushes the drives, and notes each change from now on for [`Rack::crash_states`].
    pub fn watch_for_crashes(&self) -> io::Result<()> {
        self.control(Control::Watch).map_err(io::Error::from)
    }

    /// Ends the watch, and sets the drives aside until the result is dropped.
    pub fn crash_states(&self) -> io::Result<Crashes> {
        self.control(Control::Explore)?;
        let journal = self.lock().journal().ok_or(io::ErrorKind::NotFound)?;
        Ok(Crashes::new(self.clone(), journal))
    }

    pub(crate) fn control(&self, control: Control) -> Result<(), FaultError> {
        let mut chassis = self.lock();
        let releases = chassis.releases;
        let result = chassis.control(control);
        self.wake_if_released(&chassis, releases);
        result
    }

    /// For a control that cannot fail.
    pub(crate) fn order(&self, control: Control) {
        let result = self.control(control);
        debug_assert!(result.is_ok());
    }

    /// With a real clock, this brings model time up to the wall clock.
    fn lock(&self) -> MutexGuard<'_, Chassis> {
        // A panic in one thread is reported there; the others may still want to save the drives.
        let mut chassis = self.0.chassis.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(epoch) = self.0.epoch {
            chassis.timeline.now = chassis.timeline.now.max(epoch.elapsed().into());
        }
        chassis
    }

    fn wake_if_released(&self, chassis: &Chassis, releases: u64) {
        if chassis.releases != releases {
            self.0.released.notify_all();
        }
    }

    /// Gives the clock's reading, after waiting for a real one to reach `time`.
    fn await_time(&self, chassis: MutexGuard<'_, Chassis>, time: Time) -> Time {
        let Some(epoch) = self.0.epoch else { return chassis.timeline.now };
        let releases = chassis.releases;
        self.await_release(chassis, releases, Some(time - epoch.elapsed().into()));
        self.now()
    }

    fn await_release(&self, chassis: MutexGuard<'_, Chassis>, releases: u64, limit: Option<Time>) {
        let is_held = |chassis: &mut Chassis| chassis.releases == releases;
        match limit {
            Some(limit) => drop(self.0.released.wait_timeout_while(chassis, limit.into(), is_held)),
            None => drop(self.0.released.wait_while(chassis, is_held)),
        }
    }
}
