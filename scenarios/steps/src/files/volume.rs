//! What workloads need of a filesystem.

use std::io;
use std::path::Path;

use smrlab_fs::Slice;
use smrlab_units::Bytes;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Opening {
    Create,
    Write,
    Read,
    /// For reading, with none of the file's data left in any cache above the drive.
    ReadUncached,
}

/// A mounted filesystem. Paths start at its root.
pub(crate) trait Volume {
    /// Makes whatever is missing of the folder and those above it.
    fn make_folders(&mut self, path: &Path) -> io::Result<()>;
    fn open(&mut self, path: &Path, opening: Opening) -> io::Result<Box<dyn OpenFile + '_>>;
    fn remove(&mut self, path: &Path) -> io::Result<()>;
    /// Sends what is waiting in memory to the drive, which promises nothing.
    fn write_back(&mut self) -> io::Result<()>;
    /// Makes everything durable.
    fn sync(&mut self) -> io::Result<()>;
    /// Only our filesystem tells.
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
