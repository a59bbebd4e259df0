//! Reads and writes a block device with direct I/O, which bypasses the page cache.

use std::fs::{File, OpenOptions};
use std::io::{self, ErrorKind, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use nix::fcntl::{FallocateFlags, fallocate};
use nix::libc::O_DIRECT;
use smrlab_scsi::{Data, Sense};
use smrlab_units::{Bytes, Extent, Lba, SectorSize, Sectors};

use crate::OpenError;
use crate::aligned::AlignedBuffer;
use crate::sysfs::SysfsDisk;

pub(crate) fn is_write_protection(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem)
}

/// Falls back to read-only if writing is not allowed. Also returns whether the file is writable.
pub(crate) fn open_device(path: &Path, flags: i32) -> io::Result<(File, bool)> {
    let open = |write| OpenOptions::new().read(true).write(write).custom_flags(flags).open(path);
    match open(true) {
        Err(error) if is_write_protection(&error) => Ok((open(false)?, false)),
        file => Ok((file?, true)),
    }
}

pub(crate) struct DirectDisk {
    file: File,
    writable: bool,
    buffer: AlignedBuffer,
    pub sector_size: SectorSize,
    pub capacity: Sectors,
}

impl DirectDisk {
    pub fn open(path: &Path, disk: &SysfsDisk) -> Result<Self, OpenError> {
        let bytes = disk.sector_bytes()?;
        let sector_size = SectorSize::new(bytes).ok_or(OpenError::SectorSize(bytes.0))?;
        let (mut file, writable) = open_device(path, O_DIRECT)?;
        let capacity = sector_size.sectors_within(Bytes(file.seek(SeekFrom::End(0))?));
        Ok(Self { file, writable, buffer: AlignedBuffer::default(), sector_size, capacity })
    }

    pub fn check_range(&self, extent: Extent) -> Result<(), Sense> {
        if extent.end() <= Lba(self.capacity.0) { Ok(()) } else { Err(Sense::OUT_OF_RANGE) }
    }

    /// Checks that `extent` is on the disk and that `data` has its length.
    pub fn check(&self, extent: Extent, data: &Data<'_>) -> Result<(), Sense> {
        self.check_range(extent)?;
        let length = match data {
            Data::None => Bytes(0),
            Data::FromDrive(buffer) => Bytes::of(buffer),
            Data::ToDrive(data) => Bytes::of(data),
        };
        let fits = length == self.sector_size.bytes_in(extent.length);
        if fits { Ok(()) } else { Err(Sense::DATA_LENGTH_MISMATCH) }
    }

    /// After an error, `buffer` has whatever the device delivered.
    pub fn read(&mut self, start: Lba, buffer: &mut [u8]) -> io::Result<()> {
        let aligned = self.buffer.take(buffer.len());
        let outcome = self.file.read_exact_at(aligned, self.sector_size.offset_of(start).0);
        buffer.copy_from_slice(aligned);
        outcome
    }

    pub fn write(&mut self, start: Lba, data: &[u8]) -> io::Result<()> {
        self.check_writable()?;
        let aligned = self.buffer.take(data.len());
        aligned.copy_from_slice(data);
        self.file.write_all_at(aligned, self.sector_size.offset_of(start).0)
    }

    /// With `unmap` the device frees the sectors too, and fails if it cannot.
    pub fn zero(&mut self, extent: Extent, unmap: bool) -> io::Result<()> {
        self.check_writable()?;
        if extent.is_empty() {
            return Ok(());
        }
        let mode = match unmap {
            true => FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE,
            false => FallocateFlags::FALLOC_FL_ZERO_RANGE,
        };
        let signed = |bytes: Bytes| i64::try_from(bytes.0).map_err(io::Error::other);
        let offset = signed(self.sector_size.offset_of(extent.start))?;
        Ok(fallocate(&self.file, mode, offset, signed(self.sector_size.bytes_in(extent.length))?)?)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn check_writable(&self) -> io::Result<()> {
        if self.writable { Ok(()) } else { Err(ErrorKind::PermissionDenied.into()) }
    }
}
