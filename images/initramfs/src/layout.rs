//! Where things are in a guest: what the initramfs and the agent agree on.

use std::path::Path;

/// The name under which the kernel starts `smrlab` as init.
pub const INIT: &str = "/smrlab-init";
/// The modules that init loads, in order: on each line a file, then its parameters.
pub const MODULE_LIST: &str = "/etc/smrlab/modules";
/// `$MNT`, where filesystems under test are mounted.
pub const MOUNT_POINT: &str = "/mnt";
/// `$OUT`, whose files are kept with the run's results.
pub const OUT: &str = "/out";
/// `$PATH`. The user's tools come before busybox.
pub const PATH: &str = "/usr/local/bin:/usr/bin";
/// Busybox, whose `sh` runs the steps even when a tool has that name.
pub const BUSYBOX: &str = "/usr/bin/busybox";

pub(crate) const TOOL_LINKS: &str = "/usr/local/bin";
/// Tools keep their host paths below this, so that libraries found by `$ORIGIN` still are.
pub(crate) const HOST_FILES: &str = "/usr/local/host";

/// What the guest needs and a mount at `path` would cover.
pub(crate) fn hidden_by(path: &Path) -> Option<&'static str> {
    let whole_trees = ["/dev", "/proc", "/sys", MOUNT_POINT, OUT, INIT];
    let folders = ["/bin", "/sbin", "/lib", "/lib64", "/usr/lib", "/usr/lib64"];
    let files = [BUSYBOX, TOOL_LINKS, HOST_FILES, MODULE_LIST];
    let inside = whole_trees.into_iter().find(|tree| path.starts_with(tree));
    inside.or(folders.into_iter().chain(files).find(|needed| Path::new(needed).starts_with(path)))
}
