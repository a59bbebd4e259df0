//! Presents an ordinary block device as a conventional drive, by translating SCSI commands.

use std::io;

use nix::errno::Errno;
use smrlab_scsi::parameters::{caching, unmap_list};
use smrlab_scsi::{Command, Data, ModeForm, Reply, Sense, Transport, field};
use smrlab_units::{Extent, Lba, Sectors};

use crate::direct::{DirectDisk, is_write_protection};

pub(crate) struct PlainDisk {
    disk: DirectDisk,
    /// Where the last transfer ended, which is all that can be known of the head.
    head: Lba,
}

enum CommandError {
    Refused(Sense),
    Unreachable(io::Error),
}

impl From<Sense> for CommandError {
    fn from(sense: Sense) -> Self {
        Self::Refused(sense)
    }
}

/// Translates an I/O error into sense data. An error of the medium becomes `sense`.
fn as_medium_error(sense: Sense) -> impl Fn(io::Error) -> CommandError {
    move |error| match error.raw_os_error().map(Errno::from_raw) {
        _ if is_write_protection(&error) => Sense::WRITE_PROTECTED.into(),
        Some(Errno::EIO | Errno::ENODATA | Errno::EILSEQ) => sense.into(),
        Some(Errno::EOPNOTSUPP) => Sense::INVALID_OPCODE.into(),
        _ => CommandError::Unreachable(error),
    }
}

impl PlainDisk {
    pub fn new(disk: DirectDisk) -> Self {
        Self { disk, head: Lba(0) }
    }

    fn run(&mut self, command: Command, data: Data<'_>) -> Result<usize, CommandError> {
        if let Command::Read { extent, .. } | Command::Write { extent, .. } = command {
            self.disk.check(extent, &data)?;
            self.head = extent.end();
        }
        let unwritten = as_medium_error(Sense::WRITE_ERROR);
        match (command, data) {
            (Command::Read { extent, .. }, Data::FromDrive(buffer)) => {
                let unread = as_medium_error(Sense::UNRECOVERED_READ);
                self.disk.read(extent.start, buffer).map_err(unread)?;
                Ok(buffer.len())
            }
            (Command::Write { extent, force_unit_access }, Data::ToDrive(data)) => {
                self.disk.write(extent.start, data).map_err(&unwritten)?;
                if force_unit_access {
                    self.disk.flush().map_err(unwritten)?;
                }
                Ok(data.len())
            }
            (Command::WriteSame { extent, zeroes: true, .. }, Data::None) => {
                self.disk.check_range(extent)?;
                self.disk.zero(extent, false).map(|()| 0).map_err(unwritten)
            }
            (Command::Unmap { .. }, Data::ToDrive(list)) => {
                let extents = unmap_list::decode(list).ok_or(Sense::PARAMETER_LIST_LENGTH)?;
                extents.iter().try_for_each(|&extent| self.disk.check_range(extent))?;
                let unmap = |extent: Extent| self.disk.zero(extent, true);
                extents.into_iter().try_for_each(unmap).map(|()| list.len()).map_err(unwritten)
            }
            (Command::Flush { .. }, Data::None) => self.disk.flush().map(|()| 0).map_err(unwritten),
            (Command::TestUnitReady, Data::None) => Ok(0),
            (command, Data::FromDrive(buffer)) => {
                let description = self.describe(command)?;
                let length = description.len().min(buffer.len());
                buffer[..length].copy_from_slice(&description[..length]);
                Ok(length)
            }
            _ => Err(Sense::INVALID_OPCODE.into()),
        }
    }

    fn describe(&self, command: Command) -> Result<Vec<u8>, Sense> {
        match command {
            Command::Inquiry { page: None, .. } => {
                // A direct-access device of SPC-5, with 31 more bytes.
                Ok([&[0, 0, 7, 2, 31, 0, 0, 0][..], b"Linux   block device    0   "].concat())
            }
            Command::ReadCapacity16 { .. } => {
                let mut reply = vec![0; 32];
                field::put(&mut reply, 0..=7, (self.disk.capacity - Sectors(1)).0);
                field::put(&mut reply, 8..=11, self.disk.sector_size.bytes().0);
                Ok(reply)
            }
            // Reporting a write cache is always safe: at worst it causes needless flushes.
            Command::ModeSense { request, .. }
                if request.form == ModeForm::Ten && request.page == caching::PAGE =>
            {
                let mut reply = vec![0; 28];
                reply[1] = 26;
                reply[8..11].copy_from_slice(&[caching::PAGE, 18, caching::WRITE_CACHE_ENABLED]);
                Ok(reply)
            }
            Command::HeadPosition => Ok(self.head.0.to_be_bytes().into()),
            Command::Inquiry { .. } | Command::ModeSense { .. } => Err(Sense::INVALID_FIELD),
            _ => Err(Sense::INVALID_OPCODE),
        }
    }
}

impl Transport for PlainDisk {
    fn execute(&mut self, cdb: &[u8], data: Data<'_>) -> io::Result<Reply> {
        let command = Command::decode(cdb).map_err(CommandError::Refused);
        match command.and_then(|command| self.run(command, data)) {
            Ok(transferred) => Ok(Reply::good(transferred)),
            Err(CommandError::Refused(sense)) => Ok(Reply::refused(sense)),
            Err(CommandError::Unreachable(error)) => Err(error),
        }
    }
}
