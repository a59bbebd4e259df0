//! Starts writeback on the host while more data comes in, so that the next sync waits for less.
//!
//! That pays only if a sync follows soon. Otherwise it sends data to the disk that would have been
//! overwritten in the page cache. So it is done for a client whose last flush came before the
//! drive's cache filled, and only until the cache does fill.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, JoinHandle};

use nix::libc::{SYNC_FILE_RANGE_WRITE, sync_file_range};
use smrlab_units::Bytes;

const STEP: Bytes = Bytes::mib(2);

/// It only gives the kernel hints. The commit does whatever is left, and reports any error.
#[derive(Default)]
pub(super) struct Writeback {
    /// What has been stored since the last hint.
    unsent: Bytes,
    expects_sync: bool,
    since_sync: Interval,
    /// Handing pages to the disk takes as long as copying them did, so a thread does it.
    helper: Option<(SyncSender<()>, JoinHandle<()>)>,
}

/// What has happened since the last sync.
#[derive(Default, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Interval {
    #[default]
    Idle,
    Stored,
    CacheFull,
}

impl Writeback {
    pub fn expects_sync(&self) -> bool {
        self.expects_sync
    }

    pub fn note_cache_full(&mut self) {
        (self.expects_sync, self.since_sync) = (false, Interval::CacheFull);
    }

    pub fn note_synced(&mut self) {
        self.expects_sync |= std::mem::take(&mut self.since_sync) == Interval::Stored;
        self.unsent = Bytes(0);
    }

    pub fn note_stored(&mut self, file: &Arc<File>, stored: Bytes) {
        self.since_sync = self.since_sync.max(Interval::Stored);
        self.unsent += stored;
        if !self.expects_sync || self.unsent < STEP {
            return;
        }
        self.unsent = Bytes(0);
        self.helper = self.helper.take().or_else(|| start_helper(Arc::clone(file)));
        if let Some((hints, _)) = &self.helper {
            // A hint that is still waiting covers this data too.
            let _ = hints.try_send(());
        }
    }
}

fn start_helper(file: Arc<File>) -> Option<(SyncSender<()>, JoinHandle<()>)> {
    let (hints, waiting) = sync_channel(1);
    let helper = thread::Builder::new().name("writeback".into()).spawn(move || {
        for () in waiting {
            // SAFETY: the call takes no pointer, and `file` keeps the descriptor open.
            unsafe { sync_file_range(file.as_raw_fd(), 0, 0, SYNC_FILE_RANGE_WRITE) };
        }
    });
    Some((hints, helper.ok()?))
}

impl Drop for Writeback {
    /// The helper holds the file, and with it the image's lock.
    fn drop(&mut self) {
        if let Some((hints, helper)) = self.helper.take() {
            drop(hints);
            let _ = helper.join();
        }
    }
}
