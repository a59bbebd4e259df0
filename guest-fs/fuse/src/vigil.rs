//! Stays awake for a moment after a reply, since a busy program's next request is then on its way.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Mutex, PoisonError};
use std::thread::available_parallelism;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use smrlab_units::Polling;

#[derive(Default)]
pub struct Vigil(Mutex<Option<(OwnedFd, Polling)>>);

impl Vigil {
    /// With one CPU it does nothing, since the program could not run meanwhile.
    pub fn watch(&self, requests: BorrowedFd<'_>) -> io::Result<()> {
        if available_parallelism().is_ok_and(|count| count.get() > 1) {
            let watched = (requests.try_clone_to_owned()?, Polling::default());
            *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(watched);
        }
        Ok(())
    }

    /// Returns when a request waits, or the moment is over.
    pub fn keep(&self) {
        if let Some((requests, polling)) =
            &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner)
        {
            let look =
                || poll(&mut [PollFd::new(requests.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO);
            polling.wait(|| look() != Ok(0));
        }
    }
}
