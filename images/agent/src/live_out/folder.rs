//! The folder beneath `$OUT`, which is this process's working directory, and the host's copy of it.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::fs::{self, File, Metadata};
use std::io::{self, Read};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt, lchown};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::AtFlags;

use crate::mirror::Change;
use crate::protocol::{self, STORED};

/// FUSE's number for the top folder. Every other inode has the number that it has beneath.
const TOP: u64 = 1;

#[derive(Default)]
struct Inode {
    /// A file has several after `ln`, and none once it is removed. The host has a copy for each.
    paths: Vec<PathBuf>,
    file: Option<File>,
    opens: usize,
}

pub(super) struct Folder {
    host: File,
    inodes: HashMap<u64, Inode>,
    /// The entries of each open folder as they were when it was opened, so that removing some does
    /// not move the others.
    pub listings: HashMap<u64, Vec<(OsString, Metadata)>>,
}

impl Folder {
    pub fn new(host: File) -> Self {
        let top = Inode { paths: vec![PathBuf::new()], ..Inode::default() };
        Self { host, inodes: HashMap::from([(TOP, top)]), listings: HashMap::new() }
    }

    /// A path to the inode, and whether the last link in that path is to be followed.
    pub fn locate(&self, number: u64) -> io::Result<(PathBuf, AtFlags)> {
        let inode = self.inodes.get(&number).ok_or(Errno::ENOENT)?;
        match (inode.paths.first(), &inode.file) {
            (Some(path), _) => Ok((Path::new(".").join(path), AtFlags::AT_SYMLINK_NOFOLLOW)),
            (None, Some(file)) => {
                Ok((format!("/proc/self/fd/{}", file.as_raw_fd()).into(), AtFlags::empty()))
            }
            (None, None) => Err(Errno::ENOENT.into()),
        }
    }

    pub fn metadata(&self, number: u64) -> io::Result<Metadata> {
        let (path, flags) = self.locate(number)?;
        if flags.is_empty() { path.metadata() } else { path.symlink_metadata() }
    }

    pub fn path_in(&self, parent: u64, name: &OsStr) -> io::Result<PathBuf> {
        let parent = self.inodes.get(&parent).and_then(|inode| inode.paths.first());
        Ok(parent.ok_or(Errno::ENOENT)?.join(name))
    }

    pub fn look_up(&mut self, path: PathBuf) -> io::Result<Metadata> {
        let found = path.symlink_metadata()?;
        let paths = &mut self.inodes.entry(found.ino()).or_default().paths;
        if !paths.contains(&path) {
            paths.push(path);
        }
        Ok(found)
    }

    /// Takes note of an entry that has just been made, and gives it its owner.
    pub fn adopt(&mut self, path: PathBuf, owner: Option<(u32, u32)>) -> io::Result<Metadata> {
        if let Some((user, group)) = owner.filter(|&owner| owner != (0, 0)) {
            lchown(&path, Some(user), Some(group))?;
        }
        let (made, name) = (self.look_up(path.clone())?, OsString::from(&path));
        if made.is_dir() {
            self.tell(&Change::Folder(name), &[])?;
        } else if !made.is_file() {
            self.tell(&Change::NotKept(name), &[])?;
        } else {
            self.tell(&Change::File(name.clone()), &[])?;
            // A new name for a file that exists has contents from the start.
            let (mut file, mut piece) =
                (File::open(&path)?, vec![0; made.len().min(1 << 18) as usize]);
            while let length @ 1.. = file.read(&mut piece)? {
                self.tell(&Change::Piece, &piece[..length])?;
            }
        }
        Ok(made)
    }

    pub fn remove(&mut self, path: PathBuf) -> io::Result<()> {
        let gone = path.symlink_metadata()?;
        if gone.is_dir() { fs::remove_dir(&path) } else { fs::remove_file(&path) }?;
        self.forget_path(&gone, &path);
        if is_kept(&gone) { self.tell(&Change::Removed(path.into()), &[]) } else { Ok(()) }
    }

    pub fn rename(&mut self, from: PathBuf, to: PathBuf) -> io::Result<()> {
        let (moved, replaced) = (from.symlink_metadata()?, to.symlink_metadata().ok());
        fs::rename(&from, &to)?;
        replaced.iter().for_each(|replaced| self.forget_path(replaced, &to));
        for path in self.inodes.values_mut().flat_map(|inode| &mut inode.paths) {
            if let Ok(rest) = path.strip_prefix(&from) {
                *path = to.iter().chain(rest).collect();
            }
        }
        if is_kept(&moved) {
            self.tell(&Change::Renamed { from: from.into(), to: to.into() }, &[])
        } else if replaced.as_ref().is_some_and(is_kept) {
            self.tell(&Change::Removed(to.into()), &[])
        } else {
            Ok(())
        }
    }

    pub fn open(&mut self, number: u64) -> io::Result<()> {
        let (path, _) = self.locate(number)?;
        let inode = self.inodes.entry(number).or_default();
        if inode.file.is_none() {
            inode.file = Some(File::options().read(true).write(true).open(path)?);
        }
        inode.opens += 1;
        Ok(())
    }

    pub fn close(&mut self, number: u64) {
        let Some(inode) = self.inodes.get_mut(&number) else { return };
        inode.opens = inode.opens.saturating_sub(1);
        inode.file.take_if(|_| inode.opens == 0);
        self.drop_if_unused(number);
    }

    pub fn file(&self, number: u64) -> io::Result<&File> {
        Ok(self.inodes.get(&number).and_then(|inode| inode.file.as_ref()).ok_or(Errno::EBADF)?)
    }

    /// Returns how much was written, which is less than all if the guest's memory is full.
    pub fn write(&mut self, number: u64, offset: u64, data: &[u8]) -> io::Result<usize> {
        let length = self.file(number)?.write_at(data, offset)?;
        self.tell_for_each_path(number, |path| Change::Written { path, offset }, &data[..length])?;
        Ok(length)
    }

    pub fn resize(&mut self, number: u64, length: u64) -> io::Result<()> {
        File::options().write(true).open(self.locate(number)?.0)?.set_len(length)?;
        self.tell_for_each_path(number, |path| Change::Resized { path, length }, &[])
    }

    fn forget_path(&mut self, entry: &Metadata, path: &Path) {
        self.inodes.entry(entry.ino()).or_default().paths.retain(|other| other != path);
        self.drop_if_unused(entry.ino());
    }

    fn drop_if_unused(&mut self, number: u64) {
        if self.inodes.get(&number).is_some_and(|it| it.paths.is_empty() && it.opens == 0) {
            self.inodes.remove(&number);
        }
    }

    fn tell_for_each_path(
        &self,
        number: u64,
        change: impl Fn(OsString) -> Change,
        body: &[u8],
    ) -> io::Result<()> {
        let mut paths = self.inodes.get(&number).into_iter().flat_map(|inode| &inode.paths);
        paths.try_for_each(|path| self.tell(&change(path.into()), body))
    }

    /// If the host cannot store a change, it also fails the step, and says why.
    fn tell(&self, change: &Change, body: &[u8]) -> io::Result<()> {
        let mut answer = [0];
        protocol::send(&mut &self.host, change, body).map_err(io::Error::other)?;
        (&self.host).read_exact(&mut answer)?;
        if answer == [STORED] { Ok(()) } else { Err(Errno::ENOSPC.into()) }
    }
}

fn is_kept(entry: &Metadata) -> bool {
    entry.is_dir() || entry.is_file()
}
