//! A drive as a virtio disk.

use std::sync::Arc;

use smrlab_drive::DriveConfig;
use smrlab_scsi::parameters::unmap_list;
use smrlab_scsi::port::Failure;
use smrlab_scsi::{Command, Data, Reply};
use smrlab_units::{Extent, Lba, Sectors};

use crate::blk::{Disk, DiskInfo, Failed, Operation};
use crate::chain::Chain;
use crate::device::Submitter;
use crate::port::Failures;

pub(crate) struct DriveDisk {
    config: Arc<DriveConfig>,
    serial: String,
    failures: Failures,
    /// The driver cannot flush, so each write must be durable when it completes (VIRTIO 1.2, 5.2.6.2).
    is_write_through: bool,
}

impl DriveDisk {
    pub fn new(config: Arc<DriveConfig>, serial: String, failures: Failures) -> Self {
        Self { config, serial, failures, is_write_through: false }
    }

    /// virtio-blk has no sense data, so that is kept for the command port.
    fn status(&self, command: Command, reply: Reply) -> Result<(), Failed> {
        let Some(sense) = reply.sense else { return Ok(()) };
        self.failures.add(Failure::new(&command.encode(), reply.transferred, &sense.encode()));
        Err(Failed::Io)
    }

    fn run(
        &self,
        command: Command,
        data: Data<'_>,
        drive: &mut Submitter<'_>,
    ) -> Result<(), Failed> {
        self.status(command, drive.submit(&command.encode(), data))
    }
}

const FLUSH: Command = Command::Flush { extent: Extent::new(Lba(0), Sectors(0)) };

impl Disk for DriveDisk {
    fn info(&self) -> DiskInfo {
        DiskInfo {
            serial: self.serial.clone(),
            sector_size: self.config.sector_size,
            physical_exponent: self.config.physical_exponent(),
            capacity: self.config.capacity,
            read_only: self.config.read_only,
            write_cache: self.config.write_cache,
            discards: self.config.can_unmap(),
            writes_zeroes: true,
        }
    }

    fn set_write_through(&mut self, is_write_through: bool) {
        self.is_write_through = is_write_through;
    }

    fn execute(
        &mut self,
        operation: Operation<'_>,
        drive: &mut Submitter<'_>,
    ) -> Result<(), Failed> {
        match operation {
            Operation::Read(extent, buffer) => {
                let read = Command::Read { extent, force_unit_access: false };
                let reply = drive.submit(&read.encode(), Data::FromDrive(buffer));
                buffer.get_mut(reply.transferred..).unwrap_or_default().fill(0);
                return self.status(read, reply);
            }
            Operation::Write(extent, data) => {
                let write = Command::Write { extent, force_unit_access: self.is_write_through };
                return self.run(write, Data::ToDrive(data), drive);
            }
            Operation::Flush => return self.run(FLUSH, Data::None, drive),
            Operation::Discard(extent) => {
                let list = unmap_list::encode(&[extent]);
                self.run(
                    Command::Unmap { length: list.len() as u32 },
                    Data::ToDrive(&list),
                    drive,
                )?;
            }
            Operation::WriteZeroes { extent, unmap } => {
                let unmap = unmap && self.config.can_unmap();
                self.run(Command::WriteSame { extent, unmap, zeroes: true }, Data::None, drive)?;
            }
        }
        // UNMAP and WRITE SAME have no FUA bit.
        if self.is_write_through { self.run(FLUSH, Data::None, drive) } else { Ok(()) }
    }

    fn read_in_place(
        &mut self,
        extent: Extent,
        request: &Chain<'_>,
        mut offset: usize,
        drive: &mut Submitter<'_>,
    ) -> Option<Result<(), Failed>> {
        let reply = drive.read_in_place(extent, |source, length| {
            request.write_from(offset, length.as_usize(), source)?;
            offset += length.as_usize();
            Ok(())
        })?;
        Some(self.status(Command::Read { extent, force_unit_access: false }, reply))
    }

    fn write_in_place(
        &mut self,
        extent: Extent,
        request: &Chain<'_>,
        offset: usize,
        drive: &mut Submitter<'_>,
    ) -> Option<Result<(), Failed>> {
        let length = self.config.sector_size.bytes_in(extent.length).as_usize();
        let force_unit_access = self.is_write_through;
        let reply = drive.write_in_place(extent, force_unit_access, |file, position| {
            request.read_into(offset, length, file, position.0)
        })?;
        Some(self.status(Command::Write { extent, force_unit_access }, reply))
    }
}
