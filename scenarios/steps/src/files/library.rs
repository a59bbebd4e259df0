//! Access to smrlab's filesystem by library calls, without a kernel.

use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use smrlab_fs::{Access, Error, Filesystem, Ino, Slice, Statistics};
use smrlab_units::Bytes;

use super::volume::{DatalessFile, OpenFile, OpenMode, Volume};
use crate::occupancy::SLICES;

pub(super) struct Library<'a>(pub &'a mut Filesystem);

impl Library<'_> {
    fn folder_and_name<'p>(&mut self, path: &'p Path) -> io::Result<(Ino, &'p [u8])> {
        let folder = self.0.resolve(path.parent().unwrap_or(path))?;
        Ok((folder, path.file_name().unwrap_or_default().as_bytes()))
    }
}

impl Volume for Library<'_> {
    fn make_folders(&mut self, path: &Path) -> io::Result<()> {
        let mut folder = Ino::ROOT;
        for name in path.iter().map(OsStrExt::as_bytes) {
            folder = match self.0.lookup(folder, name) {
                Err(Error::NotFound) => self.0.mkdir(folder, name, Access::mode(0o755))?.ino,
                found => found?.ino,
            };
        }
        Ok(())
    }

    fn open(&mut self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn OpenFile + '_>> {
        let (folder, name) = self.folder_and_name(path)?;
        let ino = match mode {
            OpenMode::Create => self.0.create(folder, name, Access::mode(0o644))?.ino,
            _ => self.0.lookup(folder, name)?.ino,
        };
        if mode == OpenMode::ReadUncached {
            self.0.drop_cached_data()?;
        }
        Ok(Box::new(Opened { filesystem: self.0, ino, is_written: false }))
    }

    fn remove(&mut self, path: &Path) -> io::Result<()> {
        let (folder, name) = self.folder_and_name(path)?;
        Ok(self.0.unlink(folder, name)?)
    }

    fn write_back(&mut self) -> io::Result<()> {
        Ok(self.0.drop_cached_data()?)
    }

    fn sync(&mut self) -> io::Result<()> {
        Ok(self.0.sync()?)
    }

    fn space(&mut self) -> io::Result<Bytes> {
        Ok(Bytes(self.0.usage().total_bytes))
    }

    fn occupancy(&self) -> Option<Vec<Slice>> {
        Some(self.0.occupancy(SLICES))
    }

    fn statistics(&self) -> Option<Statistics> {
        Some(self.0.statistics())
    }
}

struct Opened<'a> {
    filesystem: &'a mut Filesystem,
    ino: Ino,
    is_written: bool,
}

impl OpenFile for Opened<'_> {
    fn size(&mut self) -> io::Result<Bytes> {
        Ok(Bytes(self.filesystem.attributes(self.ino)?.size))
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let is_whole = self.filesystem.read(self.ino, offset, buffer)? == buffer.len();
        if is_whole { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    fn write_at(&mut self, mut offset: u64, mut data: &[u8]) -> io::Result<()> {
        self.is_written = true;
        while !data.is_empty() {
            let written = self.filesystem.write(self.ino, offset, data)?;
            (offset, data) = (offset + written as u64, &data[written..]);
        }
        Ok(())
    }

    fn statistics(&self) -> Option<Statistics> {
        Some(self.filesystem.statistics())
    }

    fn close(self: Box<Self>) -> io::Result<()> {
        if self.is_written {
            self.filesystem.finish_writing(self.ino)?;
        }
        Ok(())
    }

    fn dataless(&mut self) -> Option<&mut dyn DatalessFile> {
        self.filesystem.is_dataless().then_some(self)
    }
}

impl DatalessFile for Opened<'_> {
    fn read(&mut self, bytes: Range<u64>) -> io::Result<()> {
        let length = bytes.end - bytes.start;
        let is_whole = self.filesystem.read_dataless(self.ino, bytes.start, length)? == length;
        if is_whole { Ok(()) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
    }

    fn write(&mut self, Range { mut start, end }: Range<u64>) -> io::Result<()> {
        self.is_written = true;
        while start < end {
            start += self.filesystem.write_dataless(self.ino, start, end - start)?;
        }
        Ok(())
    }
}
