//! The thread of one connection: it handles the front end's messages, and executes its requests.

mod protocol;
mod worker;

use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use smrlab_drive::DriveHandle;
use smrlab_poll::BusyPoll;
use vhost::vhost_user::{BackendReqHandler, Error as ProtocolError};

use crate::clock::ClockThread;
use crate::device::Device;
use crate::lock;
use protocol::Session;
use worker::Worker;

/// However busy the guest keeps its rings, the socket is looked at this often.
const SOCKET_INTERVAL: Duration = Duration::from_millis(1);
/// A power cut ends a hang, and nothing wakes this thread for it.
const HANG_CHECK_INTERVAL_MS: u8 = 5;
/// A front end that does not read its replies must not keep the server from stopping.
const WRITE_TIMEOUT: Duration = Duration::from_secs(5);

/// Serves one front end until it hangs up, or the socket is shut down for reading. Every request
/// that was taken has been completed by then.
pub(crate) fn serve(
    stream: &UnixStream,
    device: Arc<Mutex<dyn Device>>,
    drive: DriveHandle,
    clock: Arc<ClockThread>,
) -> Result<(), ProtocolError> {
    stream.set_write_timeout(Some(WRITE_TIMEOUT)).map_err(ProtocolError::SocketError)?;
    let messages = stream.try_clone().map_err(ProtocolError::SocketError)?;
    let session = Session::new(Worker::new(device, drive, clock), crate::socket::peer_of(stream));
    let session = Arc::new(Mutex::new(session));
    let mut messages = BackendReqHandler::from_stream(messages, Arc::clone(&session));
    let mut busy_poll = BusyPoll::default();
    let error = loop {
        let has_message = wait_for_message(&mut lock(&session), stream, &mut busy_poll);
        if let Err(error) = has_message.and_then(|()| messages.handle_request()) {
            break error;
        }
    };
    lock(&session).worker.complete_all();
    match error {
        ProtocolError::Disconnected
        | ProtocolError::PartialMessage
        | ProtocolError::SocketBroken(_) => Ok(()),
        error => Err(error),
    }
}

/// Executes requests until the socket has a message, or has been closed.
fn wait_for_message(
    session: &mut Session,
    stream: &UnixStream,
    busy_poll: &mut BusyPoll,
) -> Result<(), ProtocolError> {
    loop {
        let (worker, began) = (&mut session.worker, Instant::now());
        let has_more = loop {
            worker.execute_waiting();
            let has_more = worker.poll_for_request(busy_poll);
            if !has_more || began.elapsed() >= SOCKET_INTERVAL {
                break has_more;
            }
        };
        let timeout = match (has_more, worker.has_hung_requests()) {
            (true, _) => PollTimeout::ZERO,
            (false, true) => HANG_CHECK_INTERVAL_MS.into(),
            (false, false) => PollTimeout::NONE,
        };
        let files = [stream.as_fd()].into_iter().chain(session.kicks().map(AsFd::as_fd));
        let mut files: Vec<_> = files.map(|file| PollFd::new(file, PollFlags::POLLIN)).collect();
        match poll(&mut files, timeout) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(error) => return Err(ProtocolError::SocketError(error.into())),
        }
        let ready: Vec<_> = files.iter().map(|file| file.any() == Some(true)).collect();
        session.consume_kicks(&ready[1..]);
        if ready[0] {
            return Ok(());
        }
    }
}
