//! Busy-polls for a moment after a reply, because a busy program's next request is then imminent.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Mutex, PoisonError};
use std::thread::available_parallelism;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use smrlab_poll::BusyPoll;

#[derive(Default)]
pub struct RequestPoller(Mutex<Option<(OwnedFd, BusyPoll)>>);

impl RequestPoller {
    /// With one CPU it does nothing, since the program could not run meanwhile.
    pub fn watch(&self, requests: BorrowedFd<'_>) -> io::Result<()> {
        if available_parallelism().is_ok_and(|count| count.get() > 1) {
            let watched = (requests.try_clone_to_owned()?, BusyPoll::default());
            *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(watched);
        }
        Ok(())
    }

    /// Returns when a request is waiting, or when the time for polling is up.
    pub fn poll(&self) {
        if let Some((requests, busy_poll)) =
            &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner)
        {
            let look =
                || poll(&mut [PollFd::new(requests.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO);
            busy_poll.wait(|| look() != Ok(0));
        }
    }
}
