//! One overlay mount, whose upper layer is in the guest's memory.

use std::os::unix::fs::{MetadataExt, chown};
use std::path::{Path, PathBuf};
use std::{fs, io};

use nix::mount::MsFlags;

use super::mount_at;
use crate::guest::SHARE_OPTIONS;

/// A tmpfs with a numbered folder for each overlay.
pub(super) const LAYERS: &str = "/.smrlab/layers";

pub(super) struct Overlay {
    folder: PathBuf,
    /// Each layer is mounted in `folder`, so no path in the mount's options needs escaping.
    lower_layers: Vec<PathBuf>,
}

impl Overlay {
    /// Over a folder that QEMU serves.
    pub fn of_export(tag: &str) -> io::Result<Self> {
        // Without `noxattr`, overlayfs would ask the host for the attributes of every folder.
        let options = format!("{SHARE_OPTIONS},noxattr");
        Self::new()?.with_layer(Path::new(tag), "9p", MsFlags::MS_RDONLY, &options)
    }

    /// Over a folder of the guest, without the mounts inside it.
    pub fn of_folder(folder: &Path) -> io::Result<Self> {
        Self::new()?.below(folder)
    }

    /// Puts the layers so far below `folder`.
    pub fn below(self, folder: &Path) -> io::Result<Self> {
        self.with_layer(folder, "none", MsFlags::MS_BIND, "")
    }

    pub fn mount(self, place: &Path) -> io::Result<()> {
        let [upper, work] = ["upper", "work"].map(|name| self.folder.join(name));
        fs::create_dir(&upper)?;
        fs::create_dir(&work)?;
        // The mount's top folder gets its owner and mode from the upper layer.
        let top = self.lower_layers[0].metadata()?;
        chown(&upper, Some(top.uid()), Some(top.gid()))?;
        fs::set_permissions(&upper, top.permissions())?;
        let lower = Vec::from_iter(self.lower_layers.iter().rev().map(|it| it.to_string_lossy()));
        let (lower, upper, work) = (lower.join(":"), upper.display(), work.display());
        // Without `redirect_dir`, a folder of the host's could not be renamed.
        let options = format!("lowerdir={lower},upperdir={upper},workdir={work},redirect_dir=on");
        mount_at(place, Path::new("overlay"), "overlay", MsFlags::empty(), &options)
    }

    fn new() -> io::Result<Self> {
        let folder = Path::new(LAYERS).join(fs::read_dir(LAYERS)?.count().to_string());
        fs::create_dir(&folder)?;
        Ok(Self { folder, lower_layers: Vec::new() })
    }

    fn with_layer(
        mut self,
        source: &Path,
        kind: &str,
        flags: MsFlags,
        options: &str,
    ) -> io::Result<Self> {
        let layer = self.folder.join(format!("lower{}", self.lower_layers.len()));
        mount_at(&layer, source, kind, flags, options)?;
        self.lower_layers.push(layer);
        Ok(self)
    }
}
