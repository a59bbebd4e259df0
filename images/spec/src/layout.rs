//! The fixed paths in a guest, which the initramfs builder and the agent must agree on.

use std::path::Path;

/// The name under which the kernel starts `smrlab` as init.
pub const INIT: &str = "/smrlab-init";
/// The modules that init loads, in order: on each line a file, then its parameters.
pub const MODULE_LIST: &str = "/etc/smrlab/modules";
/// `$MNT`, where filesystems under test are mounted.
pub const MOUNT_POINT: &str = "/mnt";
/// `$OUT`, whose files are kept with the run's results.
pub const OUT: &str = "/out";
/// `$PATH`.
pub const PATH: &str = "/usr/local/bin:/usr/bin:/usr/sbin";

/// The folder that holds the real files behind the links in `/usr/bin`.
pub const PRIVATE: &str = "/usr/lib/smrlab";

/// A path that the guest needs and that a mount at `path` would hide, if there is one.
pub(crate) fn hidden_by(path: &Path) -> Option<&'static str> {
    let whole_trees =
        ["/dev", "/proc", "/sys", MOUNT_POINT, OUT, INIT, "/etc/smrlab", rooted::INITRAMFS];
    let folders = ["/bin", "/sbin", "/lib", "/lib64", "/usr/bin", "/usr/lib64", PRIVATE];
    let inside = whole_trees.into_iter().find(|tree| path.starts_with(tree));
    inside.or(folders.into_iter().find(|needed| Path::new(needed).starts_with(path)))
}

/// The paths that only a guest with a `root` has. They are not part of the released API.
#[doc(hidden)]
pub mod rooted {
    /// Where the initramfs stays visible.
    pub const INITRAMFS: &str = "/.smrlab";
    /// The folders to mount, each ending in a zero byte. See [`export_tag`].
    pub const EXPORTS: &str = "/etc/smrlab/exports";
    /// Init copies this tree into the root.
    pub const ADDITIONS: &str = "/etc/smrlab/additions";
    /// The files that `depmod` would add to the kernel's module tree.
    pub const MODULE_INDEXES: &str = "/etc/smrlab/module-indexes";
    /// `$PATH`. The first folder has `smrlab` and the `tools`.
    pub const PATH: &str = "/usr/local/bin:/usr/local/sbin:/usr/bin:/usr/sbin:/bin:/sbin";

    /// The 9p mount tag of a folder in [`EXPORTS`].
    pub fn export_tag(index: usize) -> String {
        format!("root{index}")
    }
}
