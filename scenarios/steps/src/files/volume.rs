//! What workloads need of a filesystem.

use std::io;
use std::path::Path;

use smrlab_fs::Slice;
use smrlab_units::Bytes;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum OpenMode {
    Create,
    Write,
    Read,
    /// For reading, with none of the file's data left in any cache above the drive.
    ReadUncached,
}

/// A mounted filesystem. Paths start at its root.
pub(crate) trait Volume {
    /// Creates the folder and any missing parents.
    fn make_folders(&mut self, path: &Path) -> io::Result<()>;
    fn open(&mut self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn OpenFile + '_>>;
    fn remove(&mut self, path: &Path) -> io::Result<()>;
    /// Writes dirty data to the drive, without making it durable.
    fn write_back(&mut self) -> io::Result<()>;
    /// Makes everything durable.
    fn sync(&mut self) -> io::Result<()>;
    /// What each part of the drive holds. Only smrlab's filesystem can report this.
    fn occupancy(&self) -> Option<Vec<Slice>>;
}

pub(crate) trait OpenFile {
    fn size(&mut self) -> io::Result<Bytes>;
    /// Fills the whole buffer.
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;
    /// Writes all of the data.
    fn write_at(&mut self, offset: u64, data: &[u8]) -> io::Result<()>;
    fn close(self: Box<Self>) -> io::Result<()>;
}
