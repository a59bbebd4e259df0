//! The filesystem behind its lock, and the timer that commits and cleans.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use smrlab_fs::{Error, Filesystem, Result};
use smrlab_units::Time;

const TICK: Duration = Duration::from_millis(250);
/// The kernel never passes `sync(2)` on to a FUSE daemon, so a pause in the work stands in for it.
const QUIET_BEFORE_COMMIT: Duration = Duration::from_secs(1);
/// This is the commit interval of btrfs.
const MAX_UNCOMMITTED: Duration = Duration::from_secs(30);
const QUIET_BEFORE_CLEANING: Duration = Duration::from_secs(10);
/// This is about the longest that a request waits for idle cleaning.
const CLEANING_SLICE: Time = Time::millis(250);

pub struct Shared {
    filesystem: Mutex<Filesystem>,
    requests: AtomicU64,
    ended: AtomicBool,
}

fn poisoned<T>(_: T) -> Error {
    Error::Stopped("a request panicked".to_owned())
}

impl Shared {
    pub fn new(filesystem: Filesystem) -> Self {
        Self {
            filesystem: Mutex::new(filesystem),
            requests: AtomicU64::new(0),
            ended: AtomicBool::new(false),
        }
    }

    /// Serves one request.
    pub fn run<T>(&self, work: impl FnOnce(&mut Filesystem) -> Result<T>) -> Result<T> {
        let outcome = self.run_uncounted(work);
        self.requests.fetch_add(1, Relaxed);
        outcome
    }

    /// Runs work that does not count as a request, and so does not end a quiet period.
    fn run_uncounted<T>(&self, work: impl FnOnce(&mut Filesystem) -> Result<T>) -> Result<T> {
        work(&mut *self.filesystem.lock().map_err(poisoned)?)
    }

    pub fn lend(&self) -> MutexGuard<'_, Filesystem> {
        self.requests.fetch_add(1, Relaxed);
        self.filesystem.lock().expect("after a request has panicked, nothing may be committed")
    }

    pub fn into_filesystem(self) -> Result<Filesystem> {
        self.filesystem.into_inner().map_err(poisoned)
    }

    pub fn end(&self) {
        self.ended.store(true, Relaxed);
    }

    pub fn has_ended(&self) -> bool {
        self.ended.load(Relaxed)
    }
}

/// Dropping it stops its thread.
pub struct Timer(Option<(Sender<()>, JoinHandle<()>)>);

impl Timer {
    pub fn start(shared: Arc<Shared>) -> io::Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let thread = thread::Builder::new().name("commit timer".to_owned()).spawn(move || {
            let mut work = BackgroundWork::new();
            while stopped.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout)
                && !shared.has_ended()
            {
                let requests = shared.requests.load(Relaxed);
                // A failed commit stops the filesystem, so the next request reports it.
                if let Err(error) =
                    shared.run_uncounted(|filesystem| work.tick(filesystem, requests))
                {
                    tracing::debug!(%error, "background work failed");
                }
            }
        })?;
        Ok(Self(Some((stop, thread))))
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            _ = thread.join();
        }
    }
}

/// Decides at each tick of the timer whether to commit or to clean.
struct BackgroundWork {
    requests: u64,
    busy_at: Instant,
    committed_at: Instant,
    commits: u64,
    may_clean: bool,
}

impl BackgroundWork {
    fn new() -> Self {
        let now = Instant::now();
        Self { requests: 0, busy_at: now, committed_at: now, commits: 0, may_clean: true }
    }

    fn tick(&mut self, filesystem: &mut Filesystem, requests: u64) -> Result<()> {
        if std::mem::replace(&mut self.requests, requests) != requests {
            self.busy_at = Instant::now();
        }
        let commits = filesystem.commits();
        let has_committed = std::mem::replace(&mut self.commits, commits) != commits;
        self.may_clean |= has_committed;
        if has_committed || !filesystem.has_changes() {
            self.committed_at = Instant::now();
        }
        if filesystem.has_changes() {
            if self.busy_at.elapsed() >= QUIET_BEFORE_COMMIT
                || self.committed_at.elapsed() >= MAX_UNCOMMITTED
            {
                filesystem.sync()?;
            }
        } else if self.may_clean && self.busy_at.elapsed() >= QUIET_BEFORE_CLEANING {
            // If that moves anything it commits, which allows another slice.
            self.may_clean = false;
            filesystem.idle(CLEANING_SLICE)?;
        }
        Ok(())
    }
}
