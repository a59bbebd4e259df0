//! The guest's end of the connection to the host.

use std::fs::{self, File};
use std::io::{self, BufReader};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use crate::protocol::{self, Event, PORT_NAME, Request};

/// How long to wait for a device. One that appears at all does so within a second, even on a busy
/// host.
const DEVICE_TIMEOUT: Duration = Duration::from_secs(20);

/// Calls `look` until it finds something: the kernel makes devices in the background.
pub(crate) fn wait_for<T>(
    what: &str,
    mut look: impl FnMut() -> io::Result<Option<T>>,
) -> io::Result<T> {
    let (mut pause, mut waited) = (Duration::from_millis(1), Duration::ZERO);
    while waited < DEVICE_TIMEOUT {
        if let Some(found) = look()? {
            return Ok(found);
        }
        thread::sleep(pause);
        waited += pause;
        pause += pause / 4;
    }
    Err(io::Error::other(format!("{what} did not appear: does the kernel have its driver?")))
}

pub(crate) struct Requests(BufReader<File>);

/// The sending half of the port. Any thread may send.
#[derive(Clone)]
pub(crate) struct Events(Arc<Mutex<File>>);

pub(crate) fn open() -> io::Result<(Requests, Events)> {
    let port = open_named(PORT_NAME)?;
    Ok((Requests(BufReader::new(port.try_clone()?)), Events(Arc::new(Mutex::new(port)))))
}

pub(crate) fn open_named(wanted: &str) -> io::Result<File> {
    let device = wait_for("the virtio serial port", || {
        let mut ports = fs::read_dir("/sys/class/virtio-ports").into_iter().flatten().flatten();
        let is_ours = |port: &fs::DirEntry| {
            fs::read_to_string(port.path().join("name")).is_ok_and(|name| name.trim() == wanted)
        };
        Ok(ports.find(is_ours).map(|port| std::path::Path::new("/dev").join(port.file_name())))
    })?;
    File::options().read(true).write(true).open(device)
}

impl Requests {
    pub fn next(&mut self) -> io::Result<(Request, Vec<u8>)> {
        protocol::receive(&mut self.0).map_err(io::Error::other)
    }
}

impl Events {
    pub fn send(&self, event: &Event, body: &[u8]) -> io::Result<()> {
        let mut port = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        protocol::send(&mut *port, event, body).map_err(io::Error::other)
    }

    /// Blocks every later sender for ever, so that the process can exit between two messages and
    /// not inside one.
    pub fn close(&self) {
        std::mem::forget(self.0.lock());
    }
}
