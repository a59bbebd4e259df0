//! The host's folders that make up a guest's `root`, and the layer of the initramfs that tells init
//! about them.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use smrlab_guest_spec::Root;

use crate::Kernel;
use crate::archive::Archive;
use crate::kernel::children;
use crate::layout::rooted::{ADDITIONS, EXPORTS, INITRAMFS};
use crate::layout::{MOUNT_POINT, OUT};

/// The guest has its own of these. QEMU is not even given the host's, so that a guest cannot read
/// the host's processes, devices or runtime secrets by mounting its root again.
const GUESTS_OWN: [&str; 8] =
    ["/dev", "/proc", "/sys", "/run", "/tmp", MOUNT_POINT, OUT, INITRAMFS];

/// Whether `root: host` shows the host's `path` at the same place.
pub(crate) fn is_exported(path: &Path) -> bool {
    !GUESTS_OWN.iter().any(|own| path.starts_with(own))
}

/// Returns the folders that QEMU must serve, in the order of their tags, and adds to `archive` where
/// each goes.
pub(crate) fn add_root(root: &Root, kernel: &Kernel, archive: &mut Archive) -> Vec<PathBuf> {
    let mut exports = match root {
        Root::Folder(folder) => vec![(PathBuf::from("/"), folder.clone())],
        _ => of_host(archive),
    };
    let release = kernel.release();
    exports.extend(kernel.modules.clone().map(|it| (format!("/lib/modules/{release}").into(), it)));
    if let Some(configuration) = kernel.configuration().and_then(|file| fs::read(file).ok()) {
        archive.file(format!("{ADDITIONS}/boot/config-{release}"), 0o644, &configuration);
    }
    let places = exports.iter().flat_map(|(place, _)| [place.as_os_str().as_bytes(), b"\0"]);
    archive.file(EXPORTS, 0o644, &places.collect::<Vec<_>>().concat());
    exports.into_iter().map(|(_, folder)| folder).collect()
}

/// Each export lengthens the boot, so a folder that is empty or cannot be read is only made.
fn of_host(archive: &mut Archive) -> Vec<(PathBuf, PathBuf)> {
    let mut exports = Vec::new();
    for path in children(Path::new("/")).filter(|path| is_exported(path)) {
        let addition = Path::new(ADDITIONS).join(path.strip_prefix("/").unwrap_or(&path));
        if let Ok(target) = path.read_link() {
            archive.link(addition, target);
        } else if children(&path).next().is_some() {
            exports.push((path.clone(), path));
        } else if path.is_dir() {
            archive.folder(addition, 0o755);
        }
    }
    exports.sort();
    exports
}
