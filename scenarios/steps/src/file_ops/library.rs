//! File operations as library calls on smrlab's filesystem. With no kernel, a direct or mapped
//! write is an ordinary one.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use smrlab_fs::{Access, Allocate, Error, Filesystem, Ino, Rename, SetXattr};

use super::calls::{Calls, Kind, Status};
use super::operation::{Op, RangeCall};

pub(super) struct Library<'a>(pub &'a mut Filesystem);

impl Library<'_> {
    fn entry(&mut self, path: &Path) -> io::Result<(Ino, Vec<u8>)> {
        let directory = self.0.resolve(path.parent().unwrap_or(path))?;
        Ok((directory, path.file_name().unwrap_or_default().as_bytes().to_vec()))
    }

    fn write(&mut self, file: Ino, offset: u64, data: &[u8]) -> io::Result<()> {
        let mut written = 0;
        while written < data.len() {
            written += self.0.write(file, offset + written as u64, &data[written..])?;
        }
        Ok(self.0.finish_writing(file)?)
    }
}

impl Calls for Library<'_> {
    fn perform(&mut self, top: &Path, op: &Op, data: &[u8]) -> io::Result<()> {
        // Collecting the components drops a `.` at the end.
        let at = |path: &&str| top.join(path).components().collect::<PathBuf>();
        let paths: Vec<_> = op.paths().iter().map(at).collect();
        let (Some(first), Some(last)) = (paths.first(), paths.last()) else {
            return Ok(self.0.sync()?);
        };
        let (directory, name) = self.entry(last)?;
        let node = self.0.resolve(first);
        Ok(match *op {
            Op::Create(_) => self.0.create(directory, &name, Access::mode(0o644)).map(drop),
            Op::Mkdir(_) => self.0.mkdir(directory, &name, Access::mode(0o755)).map(drop),
            Op::Unlink(_) => self.0.unlink(directory, &name),
            Op::Rmdir(_) => self.0.rmdir(directory, &name),
            Op::Link { .. } => self.0.link(node?, directory, &name).map(drop),
            Op::Rename { .. } => {
                let (from, old_name) = self.entry(first)?;
                self.0.rename(from, &old_name, directory, &name, Rename::Replace)
            }
            Op::Range { call, offset, length, .. } => {
                use RangeCall as Call;
                let how = match call {
                    Call::Write | Call::Direct | Call::Mapped => {
                        return self.write(node?, offset, data);
                    }
                    Call::Allocate => Allocate::Reserve { keep_size: false },
                    Call::AllocateKeepSize => Allocate::Reserve { keep_size: true },
                    Call::Punch => Allocate::PunchHole,
                    Call::Zero => Allocate::Zero { keep_size: false },
                    Call::ZeroKeepSize => Allocate::Zero { keep_size: true },
                    Call::Collapse | Call::Insert => return Err(io::ErrorKind::Unsupported.into()),
                };
                self.0.allocate(node?, offset, length, how)
            }
            Op::Append { .. } => {
                let file = self.0.attributes(node?)?;
                return self.write(file.ino, file.size, data);
            }
            Op::Truncate { size, .. } => self.0.truncate(node?, size),
            Op::SetXattr { ref name, .. } => {
                self.0.set_xattr(node?, name.as_bytes(), data, SetXattr::Either)
            }
            Op::RemoveXattr { ref name, .. } => self.0.remove_xattr(node?, name.as_bytes()),
            Op::Fsync(_) | Op::Fdatasync(_) | Op::Sync => node.and_then(|_| self.0.sync()),
        }?)
    }

    fn status(&mut self, path: &Path) -> io::Result<Status> {
        let node = self.0.resolve(path)?;
        let found = self.0.attributes(node)?;
        let kind = match found.kind {
            smrlab_fs::Kind::File => Kind::File,
            smrlab_fs::Kind::Directory => Kind::Directory,
            _ => Kind::Other,
        };
        Ok(Status { kind, inode: node.0, links: found.links.into(), size: found.size })
    }

    fn list(&mut self, path: &Path) -> io::Result<Vec<String>> {
        let directory = self.0.resolve(path)?;
        let entries = self.0.read_dir(directory, 0, usize::MAX)?.into_iter();
        let names = entries.map(|entry| String::from_utf8_lossy(&entry.name).into_owned());
        Ok(names.filter(|name| name != "." && name != "..").collect())
    }

    fn read(&mut self, path: &Path) -> io::Result<Vec<u8>> {
        let file = self.0.resolve(path)?;
        self.0.drop_cached_data()?;
        let mut data = vec![0; self.0.attributes(file)?.size as usize];
        let length = self.0.read(file, 0, &mut data)?;
        data.truncate(length);
        Ok(data)
    }

    fn xattr(&mut self, path: &Path, name: &str) -> io::Result<Option<Vec<u8>>> {
        let node = self.0.resolve(path)?;
        match self.0.xattr(node, name.as_bytes()) {
            Err(Error::NoAttribute) => Ok(None),
            value => Ok(Some(value?)),
        }
    }
}
