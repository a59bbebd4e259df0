//! A drive as a virtio disk.

use smrlab_drive::{DriveHandle, Ticket};
use smrlab_scsi::parameters::unmap_list;
use smrlab_scsi::port::Failure;
use smrlab_scsi::{Command, Data};
use smrlab_units::Extent;

use crate::blk::{Disk, DiskInfo, Failed, Operation};
use crate::chain::Chain;
use crate::port::Failures;

pub(crate) struct DriveDisk {
    handle: DriveHandle,
    serial: String,
    failures: Failures,
}

impl DriveDisk {
    pub fn new(handle: DriveHandle, serial: String, failures: Failures) -> Self {
        Self { handle, serial, failures }
    }
}

impl Disk for DriveDisk {
    fn info(&self) -> DiskInfo {
        let config = self.handle.config();
        DiskInfo {
            serial: self.serial.clone(),
            sector_size: config.sector_size,
            physical_exponent: config.physical_exponent(),
            capacity: config.capacity,
            read_only: config.read_only,
            write_cache: config.write_cache,
            discards: config.can_unmap(),
            writes_zeroes: true,
        }
    }

    fn begin(&mut self, operation: Operation<'_>, tickets: &mut Vec<Ticket>) -> Result<(), Failed> {
        let (list, mut writable) = (&mut Vec::new(), None);
        let (command, data) = match operation {
            Operation::Read(extent, buffer) => {
                let command = Command::Read { extent, force_unit_access: false };
                (command, Data::FromDrive(writable.insert(buffer)))
            }
            Operation::Write(extent, data) => {
                (Command::Write { extent, force_unit_access: false }, Data::ToDrive(data))
            }
            Operation::Flush => (Command::Flush { extent: Extent::default() }, Data::None),
            Operation::Discard(extent) => {
                *list = unmap_list::encode(&[extent]);
                (Command::Unmap { length: list.len() as u32 }, Data::ToDrive(list))
            }
            Operation::WriteZeroes { extent, unmap } => {
                let unmap = unmap && self.handle.config().can_unmap();
                (Command::WriteSame { extent, unmap, zeroes: true }, Data::None)
            }
        };
        let cdb = command.encode();
        let (reply, ticket) = self.handle.begin(&cdb, data);
        tickets.push(ticket);
        let Some(sense) = reply.sense else { return Ok(()) };
        if let Some(unread) = writable.and_then(|writable| writable.get_mut(reply.transferred..)) {
            unread.fill(0);
        }
        self.failures.add(Failure::new(&cdb, reply.transferred, &sense.encode()));
        Err(Failed::Io)
    }

    fn read_in_place(
        &mut self,
        extent: Extent,
        request: &Chain<'_>,
        mut offset: usize,
        tickets: &mut Vec<Ticket>,
    ) -> Option<Result<(), Failed>> {
        let (outcome, ticket) = self.handle.begin_read_in_place(extent, |source, length| {
            request.write_from(offset, length.as_usize(), source)?;
            offset += length.as_usize();
            Ok(())
        })?;
        tickets.push(ticket);
        Some(outcome.map_err(|sense| {
            let cdb = Command::Read { extent, force_unit_access: false }.encode();
            self.failures.add(Failure::new(&cdb, 0, &sense.encode()));
            Failed::Io
        }))
    }
}
