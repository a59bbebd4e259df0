//! Serves emulated drives over vhost-user.
//!
//! The drive answers every command itself; this crate only carries virtio requests to it. Each
//! connection has a thread that executes requests as they arrive and leaves them in flight. One
//! more thread for each drive set moves the clock, and completes them in the model's order.

mod blk;
mod chain;
mod clock;
mod connection;
pub mod control;
mod deprecated;
mod device;
mod disk;
mod endpoint;
mod inflight;
mod port;
mod qemu;
mod rings;
mod scsi;
mod socket;
mod virtqueue;

use std::ffi::OsString;
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use smrlab_drive::DriveHandle;
use smrlab_scsi::port::disk_serial;

pub use clock::{ClockSteps, ClockWatch};
pub use qemu::{QemuVersion, shared_memory_arguments};
pub use smrlab_guest_spec::Attach;
pub use socket::ServeError;

use crate::blk::Blk;
use crate::clock::ClockThread;
use crate::disk::DriveDisk;
use crate::endpoint::Endpoint;
use crate::port::{Failures, Port};
use crate::scsi::Scsi;

/// Serves one drive to one guest after another, on threads of its own.
///
/// Dropping it answers the requests in flight, hangs up and removes the sockets. It does not flush
/// the drive.
pub struct Server {
    attach: Attach,
    endpoints: Vec<Endpoint>,
}

impl Server {
    /// Listens on `socket`, and for a command port on `socket` with `.port` added. A guest finds
    /// the drive by `name`.
    pub fn start(
        handle: DriveHandle,
        name: &str,
        attach: Attach,
        socket: &Path,
    ) -> Result<Self, ServeError> {
        let serial = disk_serial(name);
        handle.set_serial(&serial);
        let clock = ClockThread::of(handle.drive_set()).map_err(ServeError::Thread)?;
        let endpoints = match attach {
            Attach::Scsi => vec![Endpoint::start(socket, Scsi::default(), handle, clock)?],
            Attach::Blk => {
                // The port comes first, so that whoever waits for `socket` finds both.
                socket::clear(socket)?;
                let failures = Failures::default();
                let port = Blk::new(Port::new(&serial, failures.clone()));
                let path = socket.with_added_extension("port");
                let port = Endpoint::start(&path, port, handle.clone(), clock.clone())?;
                let disk = Blk::new(DriveDisk::new(handle.config().clone(), serial, failures));
                vec![Endpoint::start(socket, disk, handle, clock)?, port]
            }
        };
        Ok(Self { attach, endpoints })
    }

    /// Where to connect: the drive's socket, then its command port's if it has one. A path too
    /// long for a socket address is given as a name under `/proc` that lasts as long as `self`.
    pub fn sockets(&self) -> Vec<PathBuf> {
        self.endpoints.iter().map(Endpoint::address).collect()
    }

    /// What attaches this drive to a QEMU that also has [`shared_memory_arguments`]. Every QEMU
    /// takes these, but does not reconnect to a later server.
    pub fn qemu_arguments(&self) -> Vec<OsString> {
        self.device_arguments(None)
    }

    /// Like [`Server::qemu_arguments`], with the reconnect option that `qemu` takes.
    pub fn qemu_arguments_for(&self, qemu: QemuVersion) -> Vec<OsString> {
        self.device_arguments(Some(qemu))
    }

    fn device_arguments(&self, qemu: Option<QemuVersion>) -> Vec<OsString> {
        self.sockets().iter().flat_map(|it| qemu::device_arguments(self.attach, it, qemu)).collect()
    }

    /// A `<domain>` with the elements that a libvirt guest needs for this drive.
    pub fn libvirt_xml(&self) -> String {
        qemu::libvirt_xml(self.attach, &self.sockets(), None)
    }

    /// Like [`Server::libvirt_xml`], but a SCSI controller reconnects too if `qemu` can do that.
    pub fn libvirt_xml_for(&self, qemu: QemuVersion) -> String {
        qemu::libvirt_xml(self.attach, &self.sockets(), Some(qemu))
    }
}

/// A number that no other process or call will draw.
fn nonce() -> u64 {
    RandomState::new().hash_one(std::process::id())
}

/// Ignores poisoning: the panic has been printed, and the other threads can still stop cleanly.
fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
