//! Drives on one clock, shared between threads.

mod execute;
mod handle;
mod history;
mod incoming;
mod map;
mod shortcuts;
mod state;
mod submit;
mod timeline;

use std::io;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::Instant;

use smrlab_units::Time;

pub use handle::{DriveHandle, Ticket};
pub use history::{CacheSample, History, Maps, Traffic};
pub(crate) use incoming::{Arrival, Incoming};
pub use map::{DriveMap, UsedPart};
pub(crate) use state::SetState;
pub use submit::{HungCommand, Submitted, Token};

use crate::recording::{Control, Recorder};
use crate::{Clock, Counters, Crashes, Drive, DriveConfig, DriveLatencies, FaultError, FaultKind};
use execute::Needs;
use history::HistorySampler;

/// Drives on one clock, which is real if any of theirs is. Clones share the drives.
#[derive(Clone)]
pub struct DriveSet(Arc<Shared>);

struct Shared {
    configs: Vec<Arc<DriveConfig>>,
    /// The wall-clock time at model time zero, if the clock is real.
    epoch: Option<Instant>,
    state: Mutex<SetState>,
    released: Condvar,
    drive_returned: Condvar,
}

impl DriveSet {
    pub fn new(drives: Vec<Drive>) -> Self {
        let is_real = drives.iter().any(|drive| drive.config().clock == Clock::Real);
        Self::from_state(SetState::new(drives, is_real))
    }

    pub(crate) fn from_state(mut state: SetState) -> Self {
        Self(Arc::new(Shared {
            configs: state
                .timeline
                .drives()
                .map(|drive| Arc::clone(drive.store().config()))
                .collect(),
            epoch: state.follows_wall.then(Instant::now),
            state: Mutex::new(state),
            released: Condvar::new(),
            drive_returned: Condvar::new(),
        }))
    }

    /// # Panics
    /// If the drive set was given no drive with this index.
    pub fn drive(&self, index: usize) -> DriveHandle {
        DriveHandle::new(self.clone(), index)
    }

    pub fn drives(&self) -> impl Iterator<Item = DriveHandle> {
        (0..self.0.configs.len()).map(|index| self.drive(index))
    }

    pub fn now(&self) -> Time {
        self.lock_for(Needs::NoDrive).timeline.now
    }

    /// Summed over the drives.
    pub fn counters(&self) -> Counters {
        self.lock().timeline.counters()
    }

    /// Of all the drives together.
    pub fn latencies(&self) -> DriveLatencies {
        self.lock_for(Needs::NoDrive).timeline.latencies()
    }

    /// Whether both are clones of one set.
    pub fn is_same_as(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// The marks made so far through any drive, in order.
    pub fn marks(&self) -> Vec<String> {
        self.lock_for(Needs::NoDrive).marks.clone()
    }

    /// Every drive loses its write cache and its queue, and is at once ready again.
    pub fn power_cut(&self) {
        self.control_infallibly(Control::PowerCut);
    }

    /// Whether a `power-cut` fault has fired. Commands then fail until [`DriveSet::power_cut`].
    pub fn is_off(&self) -> bool {
        self.lock_for(Needs::NoDrive).is_off
    }

    /// Whether a `power-cut` fault has yet to fire.
    pub fn may_cut_power(&self) -> bool {
        let mut faults = self.drives().flat_map(|handle| handle.faults());
        faults.any(|report| report.fault.fault == FaultKind::PowerCut && report.fired == 0)
    }

    /// Releases the replies that a real clock or a hang is holding back, so that the threads that
    /// wait for them can end.
    pub fn release_replies(&self) {
        self.lock_for(Needs::NoDrive).releases += 1;
        self.0.released.notify_all();
    }

    /// Saves every drive's cache and state to its image, as an orderly shutdown does.
    pub fn close(&self) -> io::Result<()> {
        self.control(Control::ShutDown).map_err(io::Error::from)
    }

    /// The first failure of a file behind a drive, such as a full host disk. The guest saw only a
    /// hardware error, which says nothing about the thing under test. The message names the file.
    pub fn take_host_error(&self) -> Option<io::Error> {
        let mut state = self.lock();
        let own = state.host_error.take();
        own.or_else(|| state.timeline.drives().find_map(Drive::take_host_error))
    }

    /// Starts to keep what [`DriveSet::history`] gives.
    pub fn keep_history(&self) {
        self.lock().history.get_or_insert_with(HistorySampler::new);
    }

    pub fn history(&self) -> History {
        let SetState { history, timeline, .. } = &mut *self.lock();
        history.as_ref().map(|history| history.history(timeline)).unwrap_or_default()
    }

    /// Starts a [`crate::Recording`] in a new file. No command or fault may have come before.
    pub fn record(&self, path: &Path) -> io::Result<()> {
        let mut state = self.lock();
        state.recorder = Recorder::start(path, &mut state)?;
        Ok(())
    }

    /// Completes the recording, if there is one, with a checksum of each drive.
    pub fn finish_recording(&self) -> io::Result<()> {
        let mut state = self.lock();
        std::mem::replace(&mut state.recorder, Recorder::None).finish(&mut state)
    }

    /// Flushes the drives, and notes each change from now on for [`DriveSet::crash_states`].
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
        let mut state = self.lock();
        let releases = state.releases;
        let result = state.control(control);
        self.wake_if_released(&state, releases);
        result
    }

    pub(crate) fn control_infallibly(&self, control: Control) {
        let result = self.control(control);
        debug_assert!(result.is_ok());
    }

    fn wake_if_released(&self, state: &SetState, releases: u64) {
        if state.releases != releases {
            self.0.released.notify_all();
        }
    }

    /// Returns the model time, after waiting for a real one to reach `time`.
    fn await_time(&self, state: MutexGuard<'_, SetState>, time: Time) -> Time {
        let Some(epoch) = self.0.epoch else { return state.timeline.now };
        let releases = state.releases;
        self.await_release(state, releases, Some(time - epoch.elapsed().into()));
        self.now()
    }

    fn await_release(&self, state: MutexGuard<'_, SetState>, releases: u64, limit: Option<Time>) {
        let is_held = |state: &mut SetState| state.releases == releases;
        match limit {
            Some(limit) => drop(self.0.released.wait_timeout_while(state, limit.into(), is_held)),
            None => drop(self.0.released.wait_while(state, is_held)),
        }
    }
}
