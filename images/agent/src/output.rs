//! Streams what programs print to the host.

use std::fs::{File, Permissions};
use std::io::{self, Read};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::PermissionsExt;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::port::Events;
use crate::protocol::Event;

/// The most that a pipe holds, unless a program enlarges it.
const PIECE_BYTES: usize = 64 << 10;
/// This many pieces drain the largest pipe. There must be a limit, since a background program could
/// keep the pipe full for ever.
const MAX_PIECES_AT_END: usize = 16;

/// Forwards from a pipe or a terminal for as long as the guest runs, so that a program left in the
/// background neither holds up its step nor dies of a closed pipe.
#[derive(Clone)]
pub(crate) struct Forwarder {
    source: Arc<File>,
    /// The lock is held from a read until its data is sent, which keeps the pieces in order.
    buffer: Arc<Mutex<Vec<u8>>>,
    events: Events,
}

impl Forwarder {
    pub fn start(source: OwnedFd, events: Events) -> io::Result<Self> {
        let source = File::from(source);
        // This lets any user in the guest open /dev/stdout.
        source.set_permissions(Permissions::from_mode(0o666))?;
        let buffer = Arc::new(Mutex::new(vec![0; PIECE_BYTES]));
        let forwarder = Self { source: Arc::new(source), buffer, events };
        let background = forwarder.clone();
        thread::Builder::new().spawn(move || {
            while background.is_readable(PollTimeout::NONE).is_ok()
                && background.forward_piece().is_ok()
            {}
        })?;
        Ok(forwarder)
    }

    /// Returns once all that has been printed so far is on its way.
    pub fn catch_up(&self) {
        for _ in 0..MAX_PIECES_AT_END {
            if !self.forward_piece().unwrap_or(false) {
                break;
            }
        }
    }

    fn is_readable(&self, timeout: PollTimeout) -> nix::Result<bool> {
        match poll(&mut [PollFd::new(self.source.as_fd(), PollFlags::POLLIN)], timeout) {
            Err(nix::Error::EINTR) => Ok(false),
            ready => Ok(ready? > 0),
        }
    }

    /// Forwards one piece if there is data to read, and returns whether there was. The end of the
    /// source is an error.
    fn forward_piece(&self) -> io::Result<bool> {
        let mut buffer = self.buffer.lock().unwrap_or_else(PoisonError::into_inner);
        if !self.is_readable(PollTimeout::ZERO)? {
            return Ok(false);
        }
        match (&*self.source).read(&mut buffer)? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            length => self.events.send(&Event::Output, &buffer[..length]).map(|()| true),
        }
    }
}
