//! Access to any mounted filesystem through the guest's kernel.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};
use smrlab_fs::{Slice, Statistics};
use smrlab_fuse::Mount;
use smrlab_units::Bytes;

use super::volume::{OpenFile, OpenMode, Volume};
use crate::occupancy::SLICES;

pub(crate) struct Kernel<'a> {
    pub root: PathBuf,
    /// Set if the filesystem is smrlab's own, which has a further cache behind the kernel's.
    pub ours: Option<&'a Mount>,
}

/// Whether a filesystem is mounted at `point`. One that has failed so badly that `stat` fails
/// counts as mounted.
pub(crate) fn is_mount_point(point: &Path) -> bool {
    let device = |path: &Path| fs::metadata(path).map(|found| found.dev()).ok();
    device(point) != point.parent().and_then(device)
}

impl Kernel<'_> {
    fn empty_our_cache(&self) -> io::Result<()> {
        Ok(self.ours.map_or(Ok(()), |mount| mount.with(|it| it.drop_cached_data()))?)
    }
}

impl Volume for Kernel<'_> {
    fn make_folders(&mut self, path: &Path) -> io::Result<()> {
        fs::create_dir_all(self.root.join(path))
    }

    fn open(&mut self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn OpenFile + '_>> {
        let file = File::options()
            .read(true)
            .write(matches!(mode, OpenMode::Create | OpenMode::Write))
            .create_new(mode == OpenMode::Create)
            .open(self.root.join(path))?;
        if mode == OpenMode::ReadUncached {
            posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED)?;
            self.empty_our_cache()?;
        }
        Ok(Box::new(Opened { file, ours: self.ours }))
    }

    fn remove(&mut self, path: &Path) -> io::Result<()> {
        fs::remove_file(self.root.join(path))
    }

    fn write_back(&mut self) -> io::Result<()> {
        nix::unistd::syncfs(File::open(&self.root)?)?;
        self.empty_our_cache()
    }

    fn sync(&mut self) -> io::Result<()> {
        let root = File::open(&self.root)?;
        nix::unistd::syncfs(&root)?;
        // Linux passes `fsync` on to a FUSE daemon, but not `syncfs`.
        root.sync_all()
    }

    fn space(&mut self) -> io::Result<Bytes> {
        if let Some(mount) = self.ours {
            return Ok(Bytes(mount.with(|it| it.usage().total_bytes)));
        }
        let found = nix::sys::statvfs::statvfs(&self.root)?;
        let reserved_for_root = found.blocks_free().saturating_sub(found.blocks_available());
        Ok(Bytes(found.fragment_size()) * found.blocks().saturating_sub(reserved_for_root))
    }

    fn occupancy(&self) -> Option<Vec<Slice>> {
        self.ours.map(|mount| mount.with(|it| it.occupancy(SLICES)))
    }

    fn statistics(&self) -> Option<Statistics> {
        statistics(self.ours)
    }
}

fn statistics(ours: Option<&Mount>) -> Option<Statistics> {
    ours.map(|mount| mount.with(|it| it.statistics()))
}

struct Opened<'a> {
    file: File,
    ours: Option<&'a Mount>,
}

impl OpenFile for Opened<'_> {
    fn size(&mut self) -> io::Result<Bytes> {
        Ok(Bytes(self.file.metadata()?.len()))
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.read_exact_at(buffer, offset)
    }

    fn write_at(&mut self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.file.write_all_at(data, offset)
    }

    fn statistics(&self) -> Option<Statistics> {
        statistics(self.ours)
    }

    fn close(self: Box<Self>) -> io::Result<()> {
        Ok(nix::unistd::close(self.file)?)
    }
}
