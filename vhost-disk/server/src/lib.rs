//! Serves emulated drives over vhost-user.
//!
//! The drive answers every command itself; this crate only carries virtio requests to it.

mod backend;
mod blk;
mod chain;
pub mod control;
mod deprecated;
mod disk;
mod endpoint;
mod port;
mod qemu;
mod scsi;
mod socket;
mod vring;

use std::ffi::OsString;
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use smrlab_drive::DriveHandle;
use smrlab_scsi::port::disk_serial;

pub use qemu::shared_memory_arguments;
pub use smrlab_guest_spec::Attach;
pub use socket::ServeError;

use crate::blk::Blk;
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
        let endpoints = match attach {
            Attach::Scsi => vec![Endpoint::start(socket, Scsi::new(handle.clone()), handle)?],
            Attach::Blk => {
                // The port comes first, so that whoever waits for `socket` finds both.
                socket::clear(socket)?;
                let failures = Failures::default();
                let port = Blk::new(Port::new(handle.clone(), &serial, failures.clone()));
                let port =
                    Endpoint::start(&socket.with_added_extension("port"), port, handle.clone())?;
                let disk = Blk::new(DriveDisk::new(handle.clone(), serial, failures));
                vec![Endpoint::start(socket, disk, handle)?, port]
            }
        };
        Ok(Self { attach, endpoints })
    }

    /// Where to connect: the drive's socket, then its command port's if it has one. A path too
    /// long for a socket address is given as a name under `/proc` that lasts as long as `self`.
    pub fn sockets(&self) -> Vec<PathBuf> {
        self.endpoints.iter().map(Endpoint::address).collect()
    }

    /// What attaches this drive to a QEMU that also has [`shared_memory_arguments`].
    pub fn qemu_arguments(&self) -> Vec<OsString> {
        let sockets = self.sockets();
        sockets.iter().flat_map(|socket| qemu::device_arguments(self.attach, socket)).collect()
    }

    /// A `<domain>` with the elements that a libvirt guest needs for this drive.
    pub fn libvirt_xml(&self) -> String {
        qemu::libvirt_xml(self.attach, &self.sockets())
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
