//! A request to stop early.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Asks a [`Harness`](crate::Harness) to stop in good order: guests are killed, Slurm's jobs are
/// cancelled, unfinished runs are recorded as skipped, and the reports are written. Clones share
/// one flag, which is never cleared.
#[derive(Debug, Clone, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// Sets the flag. This is one atomic store, so a signal handler may call it.
    pub fn request(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether [`request`](Self::request) has been called on this value or a clone of it.
    pub fn is_requested(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
