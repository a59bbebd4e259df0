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
    let whole_trees = ["/dev", "/proc", "/sys", MOUNT_POINT, OUT, INIT, "/etc/smrlab"];
    let folders = ["/bin", "/sbin", "/lib", "/lib64", "/usr/bin", "/usr/lib64", PRIVATE];
    let inside = whole_trees.into_iter().find(|tree| path.starts_with(tree));
    inside.or(folders.into_iter().find(|needed| Path::new(needed).starts_with(path)))
}
