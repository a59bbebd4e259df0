//! What a guest hands to the host whenever it likes: changes to `$OUT`, and the user's figures.

use std::io::{self, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

use indexmap::IndexMap;
use smrlab_agent::mirror::{Change, Replica, ReplicaError};
use smrlab_agent::protocol::{self, STORED};
use smrlab_drive::DriveSet;

use crate::machine::Stop;

/// One run's, across its boots. Clones share their contents.
#[derive(Clone)]
pub struct Inbox(Arc<Mutex<Contents>>);

struct Contents {
    out: Replica,
    /// The first change that could not be stored.
    refusal: Option<ReplicaError>,
    /// Every name that the guest may give, with the value that it gave last.
    metrics: IndexMap<String, Option<f64>>,
}

impl Inbox {
    pub fn new(out: Replica, metric_names: impl Iterator<Item = String>) -> Self {
        let metrics = metric_names.map(|name| (name, None)).collect();
        Self(Arc::new(Mutex::new(Contents { out, refusal: None, metrics })))
    }

    pub fn metric_names(&self) -> Vec<String> {
        self.lock().metrics.keys().cloned().collect()
    }

    pub fn add_metrics(&self, values: Vec<(String, f64)>) {
        let metrics = &mut self.lock().metrics;
        for (name, value) in values {
            metrics.entry(name).and_modify(|latest| *latest = Some(value));
        }
    }

    pub fn take_metrics(&self) -> IndexMap<String, f64> {
        let metrics = &mut self.lock().metrics;
        metrics.iter_mut().filter_map(|(name, it)| Some((name.clone(), it.take()?))).collect()
    }

    /// Returns whether the change was stored. If not, [`Self::check`] says why.
    pub fn keep(&self, change: &Change, body: &[u8]) -> bool {
        let contents = &mut *self.lock();
        let stored = contents.out.apply(change, body);
        stored.map_err(|error| _ = contents.refusal.get_or_insert(error)).is_ok()
    }

    pub fn check(&self) -> Result<(), Stop> {
        match self.lock().refusal.take() {
            None => Ok(()),
            Some(error @ ReplicaError::Write(_)) => Err(Stop::HarnessError(error.to_string())),
            Some(error) => Err(Stop::Failed(error.to_string())),
        }
    }

    /// A line for each link or device that has been made in `$OUT` since the last call.
    pub fn take_notes(&self) -> Vec<String> {
        let note = |path| format!("$OUT/{path} is not kept: it is neither a file nor a folder");
        self.lock().out.take_not_kept().iter().map(|path| note(path.display())).collect()
    }

    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Stores each change to `$OUT` that one guest sends, until it is dropped.
pub struct OutServer {
    port: UnixStream,
    thread: Option<JoinHandle<()>>,
}

impl OutServer {
    pub fn start(port: UnixStream, inbox: Inbox, drive_set: DriveSet) -> io::Result<Self> {
        let mut guest = BufReader::new(port.try_clone()?);
        let thread = thread::Builder::new().spawn(move || {
            while let Ok((change, body)) = protocol::receive(&mut guest) {
                // A guest outlives the power of its drives by a moment, and what it writes then did
                // not happen. Each earlier write was answered before the guest went on.
                let is_stored = drive_set.is_off() || inbox.keep(&change, &body);
                if guest.get_mut().write_all(&[if is_stored { STORED } else { !STORED }]).is_err() {
                    break;
                }
            }
        })?;
        Ok(Self { port, thread: Some(thread) })
    }
}

impl Drop for OutServer {
    fn drop(&mut self) {
        let _ = self.port.shutdown(Shutdown::Both);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
