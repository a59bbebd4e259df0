//! Makes the kernel drop all cached state of a disk between two crash states.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::libc::O_EXCL;

use crate::init::InGuest;

const DISKS: &str = "/sys/block";

// This is BTRFS_IOC_FORGET_DEV. An empty name stands for every device.
nix::ioctl_write_ptr!(forget_btrfs_devices, 0x94, 5, [u8; 4096]);
// This is BLKRRPART, which also drops the disk's cached pages.
nix::ioctl_none!(read_partition_table, 0x12, 95);

/// The settings of a disk that decide what becomes of its writes, and that a check may change.
const SETTINGS: [&str; 3] = ["ro", "queue/write_cache", "queue/scheduler"];

/// The sorted sizes of the non-empty block devices. Names are not compared, since they may change
/// when disks are bound again.
pub(super) struct BlockDevices(Vec<String>);

impl BlockDevices {
    pub fn now() -> io::Result<Self> {
        let size = |disk: io::Result<fs::DirEntry>| fs::read_to_string(disk?.path().join("size"));
        let mut sizes = fs::read_dir(DISKS)?.map(size).collect::<io::Result<Vec<_>>>()?;
        sizes.retain(|size| size.trim() != "0");
        sizes.sort_unstable();
        Ok(Self(sizes))
    }

    pub fn check_unchanged(&self) -> io::Result<()> {
        if Self::now()?.0 == self.0 {
            return Ok(());
        }
        Err(io::Error::other("a loop, device-mapper or other block device is still set up"))
    }
}

/// A drive's block device, as the kernel first set it up.
pub(super) struct Disk {
    node: PathBuf,
    folder: PathBuf,
    /// Set for a virtio disk without zones, of which the kernel caches only pages and partitions.
    plain_settings: Option<[String; 3]>,
}

/// A disk that nothing uses, and whose contents the host may replace.
pub(super) enum Released {
    Idle(PathBuf),
    /// Binding it again makes a new block device, with no write pointers or mode pages either. That
    /// takes several times as long.
    Unbound {
        driver: PathBuf,
        device: OsString,
    },
}

impl Disk {
    pub fn new(node: PathBuf) -> Self {
        let folder = Path::new(DISKS).join(node.file_name().unwrap_or_default());
        let is_plain = !folder.join("device/scsi_device").exists()
            && fs::read_to_string(folder.join("queue/zoned")).is_ok_and(|it| it.trim() == "none");
        Self { plain_settings: is_plain.then(|| settings(&folder)), node, folder }
    }

    pub fn release(&self, _: &InGuest) -> io::Result<Released> {
        // An exclusive open fails while a filesystem, swap or a stacked device still holds the
        // disk.
        File::options().read(true).custom_flags(O_EXCL).open(&self.node).map_err(|error| {
            io::Error::other(format!("{} is still in use: {error}", self.node.display()))
        })?;
        if self.plain_settings.as_ref().is_some_and(|first| *first == settings(&self.folder)) {
            return Ok(Released::Idle(self.node.clone()));
        }
        let device = self.folder.join("device").canonicalize()?;
        let driver = device.join("driver").canonicalize()?;
        let device = device.file_name().unwrap_or_default().to_owned();
        fs::write(driver.join("unbind"), device.as_bytes())?;
        Ok(Released::Unbound { driver, device })
    }
}

fn settings(folder: &Path) -> [String; 3] {
    SETTINGS.map(|name| fs::read_to_string(folder.join(name)).unwrap_or_default())
}

impl Released {
    /// Has the kernel look at the disk's new contents. Returns whether it is a new block device.
    pub fn attach(self) -> io::Result<bool> {
        match self {
            Self::Idle(node) => {
                let disk = File::open(node)?;
                // It fails if the table cannot be read, which leaves no partitions, as at a boot.
                // SAFETY: the descriptor is open, and the call takes no argument.
                let _ = unsafe { read_partition_table(disk.as_raw_fd()) };
                Ok(false)
            }
            Self::Unbound { driver, device } => {
                fs::write(driver.join("bind"), device.as_bytes()).map(|()| true)
            }
        }
    }
}

/// Clears btrfs's device cache. Otherwise btrfs refuses a device whose generation is older than the
/// one that it last saw.
pub(super) fn forget_btrfs(_: &InGuest) -> io::Result<()> {
    let Ok(control) = File::open("/dev/btrfs-control") else { return Ok(()) };
    // SAFETY: the descriptor is open, and the argument has the size that the call reads.
    match unsafe { forget_btrfs_devices(control.as_raw_fd(), &[0; 4096]) } {
        Ok(_) | Err(Errno::ENOENT) => Ok(()),
        Err(error) => Err(error.into()),
    }
}
