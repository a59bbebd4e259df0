//! Reaches a drive's command set from inside a Linux guest.

mod aligned;
mod direct;
mod plain;
mod port;
mod sg_io;
mod sysfs;
mod virtio;

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use smrlab_scsi::Client;
use smrlab_scsi::port::{IdentityError, SLOTS, disk_serial, is_port_serial, port_serial};

use crate::direct::DirectDisk;
use crate::plain::PlainDisk;
use crate::port::Port;
use crate::sg_io::SgIo;
use crate::sysfs::SysfsDisk;
use crate::virtio::Virtio;

/// Why a device cannot be used as a drive. The caller knows which device, and names it.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("cannot read {} ({cause}); is /sys mounted?", path.display())]
    Sysfs { path: PathBuf, cause: io::Error },
    #[error("it is not a block device")]
    NotABlockDevice,
    #[error("it is a command port; use the disk that it belongs to")]
    IsAPort,
    #[error("it is a partition of an smrlab drive; use the whole disk")]
    Partition,
    #[error("it is zoned, and only a SCSI disk's zones can be reached")]
    ZonedWithoutScsi,
    #[error("its sectors have {0} bytes, not 512 or 4096")]
    SectorSize(u64),
    #[error("its command port, the disk with the serial number {0}, is not attached")]
    NoPort(String),
    #[error("several disks have the serial number {0}; serve each drive with its own --name")]
    Ambiguous(String),
    #[error("its command port cannot be used: {0}")]
    Port(#[from] IdentityError),
    #[error("all {SLOTS} slots of its command port are in use")]
    NoFreeSlot,
    #[error(transparent)]
    Drive(#[from] smrlab_scsi::Error),
}

/// Connects to a block device in whichever way it needs. A device that is neither an smrlab drive
/// nor a zoned SCSI disk appears as a conventional drive.
pub fn open(path: &Path) -> Result<Client, OpenError> {
    let disk = SysfsDisk::at(path)?;
    let serial = disk.serial().unwrap_or_default();
    let port = port_serial(&serial);
    let client = match port {
        _ if is_port_serial(&serial) => return Err(OpenError::IsAPort),
        Some(_) if disk.is_partition() => return Err(OpenError::Partition),
        Some(_) if disk.is_scsi() => Client::connect(SgIo::ours(path)?),
        Some(port) => {
            let port = SysfsDisk::with_serial(&port)?.ok_or(OpenError::NoPort(port))?;
            let port = Port::claim(&port.node())?;
            Client::connect(Virtio::new(DirectDisk::open(path, &disk)?, &disk, port)?)
        }
        None if disk.is_zoned() && disk.is_scsi() => Client::connect(SgIo::foreign(path)?),
        None if disk.is_zoned() => return Err(OpenError::ZonedWithoutScsi),
        None => Client::connect(PlainDisk::new(DirectDisk::open(path, &disk)?)),
    };
    Ok(client?)
}

/// The device of the drive served as `name`, or `None` until the kernel has set it up, with its
/// command port if it has one.
pub fn find(name: &str) -> Result<Option<PathBuf>, OpenError> {
    // A disk appears in sysfs a moment before it can be opened.
    let ready = |serial: &str| -> Result<_, OpenError> {
        Ok(SysfsDisk::with_serial(serial)?.filter(|disk| File::open(disk.node()).is_ok()))
    };
    let serial = disk_serial(name);
    let Some(disk) = ready(&serial)? else { return Ok(None) };
    if let Some(port) = port_serial(&serial).filter(|_| !disk.is_scsi())
        && ready(&port)?.is_none()
    {
        return Ok(None);
    }
    Ok(Some(disk.node()))
}
