//! What workloads need of a filesystem.

use std::io;
use std::ops::Range;
use std::path::Path;

use smrlab_fs::{Slice, Statistics};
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
    /// The space that files can take in all, whether they do or not.
    fn space(&mut self) -> io::Result<Bytes>;
    /// What each part of the drive holds. Only smrlab's filesystem can report this.
    fn occupancy(&self) -> Option<Vec<Slice>>;
    /// The counts of smrlab's filesystem, if this is one.
    fn statistics(&self) -> Option<Statistics>;
}

pub(crate) trait OpenFile {
    fn size(&mut self) -> io::Result<Bytes>;
    /// Fills the whole buffer.
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;
    /// Writes all of the data.
    fn write_at(&mut self, offset: u64, data: &[u8]) -> io::Result<()>;
    /// The same as [`Volume::statistics`], which cannot be called while a file is open.
    fn statistics(&self) -> Option<Statistics>;
    fn close(self: Box<Self>) -> io::Result<()>;
    /// Returns the file if it has no contents, and so refuses the calls above that move data.
    fn dataless(&mut self) -> Option<&mut dyn DatalessFile> {
        None
    }
}

/// An open file of a dataless filesystem.
pub(crate) trait DatalessFile {
    fn read(&mut self, bytes: Range<u64>) -> io::Result<()>;
    fn write(&mut self, bytes: Range<u64>) -> io::Result<()>;
}
