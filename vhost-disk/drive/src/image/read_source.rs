//! Where stored data lies, so that a reader can copy it straight to its destination.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use smrlab_units::Bytes;

/// Where the next part of a read's data lies.
#[derive(Debug, Clone, Copy)]
pub enum ReadSource<'a> {
    Zeroes,
    Memory(&'a [u8]),
    File { file: &'a File, offset: Bytes },
}

impl ReadSource<'_> {
    /// `part` has the length that came with this source.
    pub(crate) fn copy_to(self, part: &mut [u8]) -> io::Result<()> {
        match self {
            Self::Zeroes => part.fill(0),
            Self::Memory(data) => part.copy_from_slice(data),
            Self::File { file, offset } => file.read_exact_at(part, offset.0)?,
        }
        Ok(())
    }
}
