//! Makes the kernel drop all cached state of a disk, by unbinding it from its driver.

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

/// A disk that has been unbound from its driver. Binding it again makes a new block device, with no
/// cached pages, partition table or write pointers.
pub(super) struct Detached {
    driver: PathBuf,
    device: OsString,
}

impl Detached {
    pub fn new(_: &InGuest, disk: &Path) -> io::Result<Self> {
        // An exclusive open fails while a filesystem, swap or a stacked device still holds the
        // disk.
        File::options().read(true).custom_flags(O_EXCL).open(disk).map_err(|error| {
            io::Error::other(format!("{} is still in use: {error}", disk.display()))
        })?;
        let folder = Path::new(DISKS).join(disk.file_name().unwrap_or_default());
        let device = folder.join("device").canonicalize()?;
        let driver = device.join("driver").canonicalize()?;
        let device = device.file_name().unwrap_or_default().to_owned();
        fs::write(driver.join("unbind"), device.as_bytes())?;
        Ok(Self { driver, device })
    }

    pub fn attach(self) -> io::Result<()> {
        fs::write(self.driver.join("bind"), self.device.as_bytes())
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
