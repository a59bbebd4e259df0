//! The scripts that stand in for commands in a guest.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::layout::PRIVATE;
use crate::layout::rooted::INITRAMFS;

/// `sync(2)` never reaches a FUSE daemon, but `fsync` of its root does. Busybox's `sync` may have
/// been built to ignore its arguments, so smrlab makes that call itself.
const SYNC_SCRIPT: &str = r#"SYNC "$@" || exit
while read -r source folder type rest; do
    case "$source:$type" in
        smrlab*:fuse* | *:fuse.smrlab*) SMRLAB fsync "$(printf %b "$folder")" || exit ;;
    esac
done </proc/mounts
"#;

/// The guest's `sync` command. The arguments are command lines.
pub(crate) fn sync_script(shell: &str, real_sync: &str, smrlab: &str) -> Vec<u8> {
    let script = SYNC_SCRIPT.replace("SYNC", real_sync).replace("SMRLAB", smrlab);
    format!("#!{shell}\n{script}").into_bytes()
}

/// The shell of our own scripts in a guest with a `root`.
pub(crate) fn initramfs_shell() -> String {
    format!("{INITRAMFS}{PRIVATE}/busybox sh")
}

/// Where a guest with a `root` sees a file of the initramfs.
pub(crate) fn in_initramfs(path: &Path) -> PathBuf {
    Path::new(INITRAMFS).join(path.strip_prefix("/").unwrap_or(path))
}

/// A script that starts a program of the initramfs with the initramfs's loader and libraries,
/// because those of a `root` may be older, or of another C library.
pub(crate) fn launcher(program: &Path, loader: &Path, libraries: &Path) -> Vec<u8> {
    let quoted = |path: &Path| {
        let path = in_initramfs(path);
        let parts: Vec<_> = OsStr::as_bytes(path.as_ref()).split(|&byte| byte == b'\'').collect();
        [b" '", &parts.join(&br"'\''"[..])[..], b"'"].concat()
    };
    let start = format!("#!{}\nexec", initramfs_shell()).into_bytes();
    let option = b" --inhibit-cache --library-path".to_vec();
    [start, quoted(loader), option, quoted(libraries), quoted(program), b" \"$@\"\n".to_vec()]
        .concat()
}
