//! One device on one socket, for one front end at a time.

use std::io::{self, Write};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, poll};
use smrlab_drive::DriveHandle;

use crate::clock::ClockThread;
use crate::device::Device;
use crate::socket::{ServeError, Socket, peer_of};

/// Keeps a lasting failure, such as a lack of descriptors, from taking a whole CPU.
pub(crate) const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(200);
/// A new client may connect just before the socket of the one that it replaces is closed.
const HANG_UP_GRACE_MS: u16 = 250;

pub(crate) struct Endpoint {
    socket: Socket,
    thread: Option<JoinHandle<()>>,
}

impl Endpoint {
    pub fn start(
        path: &Path,
        device: impl Device,
        drive: DriveHandle,
        clock: Arc<ClockThread>,
    ) -> Result<Self, ServeError> {
        let socket = Socket::listen(path)?;
        let listener = socket.listener().map_err(ServeError::Thread)?;
        let device = Arc::new(Mutex::new(device));
        let acceptor = Acceptor { path: path.into(), device, drive, clock, current: None };
        let thread = thread::Builder::new().name("acceptor".into());
        let thread = thread.spawn(move || acceptor.run(&listener)).map_err(ServeError::Thread)?;
        Ok(Self { socket, thread: Some(thread) })
    }

    pub fn address(&self) -> PathBuf {
        self.socket.address()
    }
}

impl Drop for Endpoint {
    fn drop(&mut self) {
        self.socket.stop_accepting();
        // A panic has been printed already.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// Dropping it completes the requests in flight, and then hangs up.
struct Connection {
    stream: Arc<UnixStream>,
    thread: Option<JoinHandle<()>>,
}

impl Drop for Connection {
    fn drop(&mut self) {
        // It fails only if the client has gone.
        let _ = self.stream.shutdown(Shutdown::Read);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

struct Acceptor {
    path: Arc<Path>,
    device: Arc<Mutex<dyn Device>>,
    drive: DriveHandle,
    clock: Arc<ClockThread>,
    current: Option<Connection>,
}

impl Acceptor {
    fn run(mut self, listener: &UnixListener) {
        for stream in listener.incoming() {
            match stream.and_then(|stream| self.admit(stream)) {
                Ok(()) => {}
                // `accept` fails in this way once the socket is shut down.
                Err(error) if error.kind() == io::ErrorKind::InvalidInput => return,
                Err(error) => {
                    report(&self.path, &format!("dropped a connection: {error}"));
                    thread::sleep(PAUSE_AFTER_FAILURE);
                }
            }
        }
    }

    fn admit(&mut self, stream: UnixStream) -> io::Result<()> {
        // Another server connects and hangs up to learn whether the socket is in use.
        if has_hung_up(&stream, 0) {
            return Ok(());
        }
        if let Some(current) = &self.current
            && !has_hung_up(&current.stream, HANG_UP_GRACE_MS)
        {
            if !has_hung_up(&stream, 0) {
                let [new, old] = [&stream, &current.stream].map(|stream| {
                    peer_of(stream).map_or("another process".into(), |pid| format!("process {pid}"))
                });
                report(
                    &self.path,
                    &format!("refused a second client ({new}): {old} is using the drive"),
                );
            }
            return Ok(());
        }
        self.current = None;
        let stream = Arc::new(stream);
        let (own, path, device) =
            (Arc::clone(&stream), Arc::clone(&self.path), Arc::clone(&self.device));
        let (drive, clock) = (self.drive.clone(), Arc::clone(&self.clock));
        let thread = thread::Builder::new().name("vhost-user".into()).spawn(move || {
            tracing::info!(socket = %path.display(), peer = ?peer_of(&own), "a client has connected");
            if let Err(error) = crate::connection::serve(&own, device, drive, clock) {
                report(&path, &format!("dropped a connection: {error}"));
            }
            let _ = own.shutdown(Shutdown::Both);
        })?;
        self.current = Some(Connection { stream, thread: Some(thread) });
        Ok(())
    }
}

fn has_hung_up(stream: &UnixStream, timeout_ms: u16) -> bool {
    // With no event asked for, only a hang-up or an error is reported.
    poll(&mut [PollFd::new(stream.as_fd(), PollFlags::empty())], timeout_ms) == Ok(1)
}

fn report(socket: &Path, message: &str) {
    // `eprintln!` would panic if nobody reads the messages any more.
    let _ = writeln!(io::stderr(), "smrlab: {}: {message}", socket.display());
}
