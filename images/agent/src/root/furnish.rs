//! Adds to a root what steps need in it. All of it lands in the overlays.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::{fs, io};

use nix::sys::stat::{Mode, SFlag, makedev, mknod};
use smrlab_initramfs::layout::PRIVATE;
use smrlab_initramfs::layout::rooted::{ADDITIONS, PATH};

use super::in_initramfs;
use crate::init::InGuest;

pub(super) fn add_files() -> io::Result<()> {
    copy_into(&in_initramfs(ADDITIONS), Path::new("/"))?;
    // A container's image may have no shell at all.
    for command in ["/bin/sh", "/bin/sync"].map(Path::new).into_iter().filter(|it| !it.exists()) {
        link_to_busybox(command)?;
    }
    replace_if_unreadable("/etc/shadow", "/etc/passwd", ":*:::::::\n")?;
    replace_if_unreadable("/etc/gshadow", "/etc/group", ":*::\n")
}

/// Lets the kernel load a module when it needs one, or when a program opens the module's device.
pub(super) fn load_modules_on_demand(_: &InGuest, tree: &Path) -> io::Result<()> {
    let candidates: Vec<_> = PATH.split(':').map(|it| Path::new(it).join("modprobe")).collect();
    let modprobe = match candidates.iter().find(|program| program.exists()) {
        Some(program) => program.clone(),
        None => link_to_busybox(&candidates[0])?,
    };
    // The file is missing if the kernel has no support for modules.
    let _ = fs::write("/proc/sys/kernel/modprobe", modprobe.as_os_str().as_encoded_bytes());
    for line in fs::read_to_string(tree.join("modules.devname")).unwrap_or_default().lines() {
        // The device is there already if its module is loaded.
        let _ = make_device(line);
    }
    Ok(())
}

/// Takes a line such as `loop loop-control c10:237`.
fn make_device(line: &str) -> Option<()> {
    let [_, name, numbers] = line.split(' ').collect::<Vec<_>>()[..] else { return None };
    let (major, minor) = numbers.strip_prefix('c')?.split_once(':')?;
    let (path, device) =
        (Path::new("/dev").join(name), makedev(major.parse().ok()?, minor.parse().ok()?));
    fs::create_dir_all(path.parent()?).ok()?;
    mknod(&path, SFlag::S_IFCHR, Mode::S_IRUSR | Mode::S_IWUSR, device).ok()
}

fn link_to_busybox(command: &Path) -> io::Result<PathBuf> {
    fs::create_dir_all(command.with_file_name(""))?;
    let _ = fs::remove_file(command);
    symlink(in_initramfs(PRIVATE).join("busybox"), command)?;
    Ok(command.to_owned())
}

/// Links to folders in `to` are followed, and its files and other links are replaced.
fn copy_into(from: &Path, to: &Path) -> io::Result<()> {
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let (from, to, kind) = (entry.path(), to.join(entry.file_name()), entry.file_type()?);
        let named = |error| io::Error::other(format!("cannot add {}: {error}", to.display()));
        if kind.is_dir() {
            fs::create_dir_all(&to).map_err(named)?;
            copy_into(&from, &to)?;
            continue;
        }
        let _ = fs::remove_file(&to);
        match kind.is_symlink() {
            true => symlink(from.read_link()?, &to).map_err(named)?,
            false => _ = fs::copy(from, &to).map_err(named)?,
        }
    }
    Ok(())
}

/// Makes a file of passwords anew, with a line for each name in `list`. `su` and `useradd` fail if
/// they cannot read it, which is so unless QEMU runs as root.
fn replace_if_unreadable(shadow: &str, list: &str, rest_of_line: &str) -> io::Result<()> {
    if !fs::read(shadow).is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied) {
        return Ok(());
    }
    let list = fs::read_to_string(list).unwrap_or_default();
    let names = list.lines().filter_map(|line| line.split(':').next());
    fs::remove_file(shadow)?;
    fs::write(shadow, names.flat_map(|name| [name, rest_of_line]).collect::<String>())
}
