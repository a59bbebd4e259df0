//! What Linux knows about its disks.

use std::fs;
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use nix::sys::stat::{major, minor};
use smrlab_units::Bytes;

use crate::OpenError;

const DISKS: &str = "/sys/block";
/// The bytes before the serial number in VPD page 80h.
const PAGE_HEADER: usize = 4;

/// A block device's directory in sysfs.
pub(crate) struct SysfsDisk(PathBuf);

fn unreadable(path: &Path) -> impl FnOnce(io::Error) -> OpenError {
    move |cause| OpenError::Sysfs { path: path.to_owned(), cause }
}

impl SysfsDisk {
    pub fn at(node: &Path) -> Result<Self, OpenError> {
        let metadata = fs::metadata(node)?;
        if !metadata.file_type().is_block_device() {
            return Err(OpenError::NotABlockDevice);
        }
        let number = metadata.rdev();
        let link = PathBuf::from(format!("/sys/dev/block/{}:{}", major(number), minor(number)));
        Ok(Self(link.canonicalize().map_err(unreadable(&link))?))
    }

    pub fn with_serial(serial: &str) -> Result<Option<Self>, OpenError> {
        let disks = fs::read_dir(DISKS).map_err(unreadable(DISKS.as_ref()))?;
        let mut matching = disks
            .flatten()
            .map(|entry| Self(entry.path()))
            .filter(|disk| disk.serial().as_deref() == Some(serial));
        match (matching.next(), matching.next()) {
            (disk, None) => Ok(disk),
            _ => Err(OpenError::Ambiguous(serial.to_owned())),
        }
    }

    pub fn node(&self) -> PathBuf {
        Path::new("/dev").join(self.0.file_name().unwrap_or_default())
    }

    pub fn is_partition(&self) -> bool {
        self.0.join("partition").exists()
    }

    /// A partition has the attributes of the disk that it is on.
    fn attribute(&self, name: &str) -> PathBuf {
        self.0.join(if self.is_partition() { ".." } else { "." }).join(name)
    }

    fn text(&self, name: &str) -> Option<String> {
        Some(fs::read_to_string(self.attribute(name)).ok()?.trim().to_owned())
    }

    fn number(&self, name: &str) -> Result<u64, OpenError> {
        let path = self.attribute(name);
        let text = fs::read_to_string(&path);
        text.and_then(|text| text.trim().parse().map_err(io::Error::other))
            .map_err(unreadable(&path))
    }

    pub fn serial(&self) -> Option<String> {
        self.text("serial").or_else(|| {
            let page = fs::read(self.attribute("device/vpd_pg80")).ok()?;
            Some(String::from_utf8_lossy(page.get(PAGE_HEADER..)?).trim().to_owned())
        })
    }

    pub fn is_scsi(&self) -> bool {
        self.attribute("device/scsi_device").exists()
    }

    pub fn is_zoned(&self) -> bool {
        self.text("queue/zoned").as_deref() == Some("host-managed")
    }

    /// Whether the kernel passes flushes on.
    pub fn sends_flushes(&self) -> bool {
        self.text("queue/write_cache").as_deref() == Some("write back")
    }

    pub fn sector_bytes(&self) -> Result<Bytes, OpenError> {
        self.number("queue/logical_block_size").map(Bytes)
    }

    /// The longest request that the block layer never splits, however scattered its pages are.
    pub fn max_unsplit_request(&self) -> Result<Bytes, OpenError> {
        let by_segments = Bytes::kib(4) * self.number("queue/max_segments")?;
        Ok(by_segments.min(Bytes::kib(self.number("queue/max_sectors_kb")?)))
    }
}
