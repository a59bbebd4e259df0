//! A drive attached as a virtio disk with a command port.

use std::io;

use smrlab_scsi::{Command, Data, Reply, Sense, Transport};
use smrlab_units::{Bytes, Extent};

use crate::OpenError;
use crate::direct::{DirectDisk, is_write_protection};
use crate::port::Port;
use crate::sysfs::SysfsDisk;

/// Sends what it can as ordinary requests to the disk, and the rest through the port.
pub(crate) struct Virtio {
    disk: DirectDisk,
    port: Port,
    /// The parts of a split write may arrive in any order, which destroys shingled data.
    max_request: Bytes,
    sends_flushes: bool,
}

impl Virtio {
    pub fn new(disk: DirectDisk, sysfs: &SysfsDisk, port: Port) -> Result<Self, OpenError> {
        let max_request = sysfs.max_unsplit_request()?;
        Ok(Self { disk, port, max_request, sends_flushes: sysfs.sends_flushes() })
    }

    /// Whether the kernel would pass this on unchanged. An invalid command goes through the port,
    /// so that it is the drive that refuses it.
    fn is_one_request(&self, extent: Extent, data: &Data<'_>) -> bool {
        let length = self.disk.sector_size.bytes_in(extent.length);
        !extent.is_empty() && length <= self.max_request && self.disk.check(extent, data).is_ok()
    }
}

impl Transport for Virtio {
    fn execute(&mut self, cdb: &[u8], mut data: Data<'_>) -> io::Result<Reply> {
        let Ok(command) = Command::decode(cdb) else { return self.port.execute(cdb, data) };
        let is_ordinary = match command {
            Command::Read { extent, force_unit_access: false }
            | Command::Write { extent, force_unit_access: false } => {
                self.is_one_request(extent, &data)
            }
            Command::Flush { extent } => self.sends_flushes && extent == Extent::default(),
            _ => false,
        };
        let outcome = match (command, &mut data) {
            (Command::Read { extent, .. }, Data::FromDrive(buffer)) if is_ordinary => {
                self.disk.read(extent.start, buffer).map(|()| buffer.len())
            }
            (Command::Write { extent, .. }, Data::ToDrive(data)) if is_ordinary => {
                self.disk.write(extent.start, data).map(|()| data.len())
            }
            (Command::Flush { .. }, Data::None) if is_ordinary => self.disk.flush().map(|()| 0),
            _ => return self.port.execute(cdb, data),
        };
        match outcome {
            Ok(transferred) => Ok(Reply::good(transferred)),
            Err(error) if is_write_protection(&error) => Ok(Reply::refused(Sense::WRITE_PROTECTED)),
            // Resending it through the port to get its sense data would run it twice.
            Err(error) => self.port.failure_of(&command.encode())?.ok_or(error),
        }
    }
}
