//! One device on one socket, for one front end after another.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use smrlab_drive::{DriveHandle, DriveSet};
use vhost::vhost_user::{Error as ProtocolError, Listener};
use vhost_user_backend::{Error as DaemonError, ShutdownHandle, VhostUserDaemon};
use vm_memory::GuestMemoryMmap;

use crate::backend::{Backend, Device, RELEASE_INTERVAL};
use crate::lock;
use crate::socket::{ServeError, Socket};
use crate::vring::Memory;

/// Keeps a lasting failure, such as a lack of descriptors, from taking a whole CPU.
pub(crate) const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(200);

#[derive(Default)]
struct Control {
    stopping: bool,
    connection: Option<ShutdownHandle>,
}

pub(crate) struct Endpoint {
    socket: Socket,
    control: Arc<Mutex<Control>>,
    drive_set: DriveSet,
    thread: JoinHandle<()>,
}

impl Endpoint {
    pub fn start(
        path: &Path,
        device: impl Device,
        handle: DriveHandle,
    ) -> Result<Self, ServeError> {
        let socket = Socket::listen(path)?;
        let control = Arc::<Mutex<Control>>::default();
        let drive_set = handle.drive_set().clone();
        let acceptor = Acceptor {
            path: path.to_owned(),
            listener: socket.listener().map_err(ServeError::Thread)?.into(),
            device: Arc::new(Mutex::new(device)),
            handle,
            control: control.clone(),
        };
        let thread = thread::Builder::new().name("acceptor".into()).spawn(|| acceptor.run());
        Ok(Self { socket, control, drive_set, thread: thread.map_err(ServeError::Thread)? })
    }

    pub fn address(&self) -> PathBuf {
        self.socket.address()
    }
}

impl Drop for Endpoint {
    fn drop(&mut self) {
        let mut control = lock(&self.control);
        control.stopping = true;
        if let Some(connection) = control.connection.take() {
            connection.shutdown();
        }
        drop(control);
        self.socket.stop_accepting();
        // A real clock may hold back each reply of the last batch, for any length of time.
        while !self.thread.is_finished() {
            self.drive_set.release_replies();
            thread::sleep(RELEASE_INTERVAL);
        }
    }
}

struct Acceptor {
    path: PathBuf,
    listener: Listener,
    device: Arc<Mutex<dyn Device>>,
    handle: DriveHandle,
    control: Arc<Mutex<Control>>,
}

impl Acceptor {
    fn run(mut self) {
        loop {
            let outcome = self.serve_one();
            if lock(&self.control).stopping {
                return;
            }
            if let Err(error) = outcome {
                use io::Write;
                let path = self.path.display();
                // `eprintln!` would panic if nobody reads the messages any more.
                let _ = writeln!(io::stderr(), "smrlab: {path}: dropped a connection: {error}");
                thread::sleep(PAUSE_AFTER_FAILURE);
            }
        }
    }

    /// A daemon takes a single connection, so each gets a new one.
    fn serve_one(&mut self) -> io::Result<()> {
        let described = |error: DaemonError| io::Error::other(error.to_string());
        let memory = Memory::new(GuestMemoryMmap::new());
        let backend =
            Arc::new(Backend::new(self.device.clone(), self.handle.clone(), memory.clone())?);
        let mut daemon = VhostUserDaemon::new("vhost-user".into(), backend.clone(), memory)
            .map_err(described)?;
        daemon.start(&mut self.listener).map_err(described)?;

        let mut control = lock(&self.control);
        control.connection = daemon.shutdown_handle();
        if control.stopping {
            daemon.request_shutdown();
        }
        drop(control);

        let outcome = daemon.wait();
        backend.close();
        lock(&self.control).connection = None;
        match outcome {
            Err(DaemonError::HandleRequest(
                ProtocolError::Disconnected | ProtocolError::PartialMessage,
            )) => Ok(()),
            outcome => outcome.map_err(described),
        }
    }
}
