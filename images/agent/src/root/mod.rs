//! A guest's `root`: the host's folders, each under an overlay that takes the guest's changes.

mod furnish;
mod overlay;
pub(crate) mod udev;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use nix::mount::{MsFlags, mount};
use nix::unistd::chroot;
use smrlab_initramfs::layout::rooted::{EXPORTS, INITRAMFS, MODULE_INDEXES, export_tag};
use smrlab_initramfs::layout::{MOUNT_POINT, OUT};

use self::overlay::{LAYERS, Overlay};
use crate::init::InGuest;

/// Where a new root is put together.
const NEW_ROOT: &str = MOUNT_POINT;
const NONE: Option<&str> = None;

/// Whether this process is in a `root`, and not in the initramfs.
pub(crate) fn is_entered() -> bool {
    Path::new(INITRAMFS).is_dir()
}

/// Makes the guest's `root` the root of this process, if it has one. The kernel's helpers, such as
/// `modprobe`, follow process 1 into it.
pub(crate) fn enter(in_guest: &InGuest) -> io::Result<()> {
    let Ok(list) = fs::read(EXPORTS) else { return Ok(()) };
    let places = places_in(&list);
    let is_module_tree = |place: &Path| place.starts_with("/lib/modules");
    let tagged = || places.iter().enumerate().map(|(index, place)| (export_tag(index), &**place));

    // The same path leads to the layers before the change of root and after it.
    tmpfs(Path::new(LAYERS), "755")?;
    match tagged().find(|(_, place)| *place == Path::new("/")) {
        Some((tag, _)) => Overlay::of_export(&tag)?.mount(Path::new(NEW_ROOT))?,
        None => tmpfs(Path::new(NEW_ROOT), "755")?,
    }
    carry_over("/", INITRAMFS, MsFlags::MS_BIND)?;
    carry_over(LAYERS, LAYERS, MsFlags::MS_BIND)?;
    for folder in ["/dev", "/proc", "/sys"] {
        carry_over(folder, folder, MsFlags::MS_BIND | MsFlags::MS_REC)?;
    }
    change_root()?;

    for (tag, place) in tagged().filter(|(_, it)| *it != Path::new("/") && !is_module_tree(it)) {
        Overlay::of_export(&tag)?.mount(place)?;
    }
    tmpfs(Path::new(OUT), "1777")?;
    mount_scratch_folders()?;
    // The additions include the link that `/lib` may be.
    furnish::add_files()?;
    if let Some((tag, tree)) = tagged().find(|(_, place)| is_module_tree(place)) {
        Overlay::of_export(&tag)?.below(&in_initramfs(MODULE_INDEXES))?.mount(tree)?;
        furnish::load_modules_on_demand(in_guest, tree)?;
    }
    Ok(())
}

/// Gives this process a new overlay over the root as it is now, for one crash state. It must have
/// mount and PID namespaces of its own.
pub(crate) fn renew() -> io::Result<()> {
    let list = fs::read(in_initramfs(EXPORTS))?;
    tmpfs(Path::new(LAYERS), "755")?;
    Overlay::of_folder(Path::new("/"))?.mount(Path::new(NEW_ROOT))?;
    for place in places_in(&list).into_iter().filter(|place| place != Path::new("/")) {
        let place = place.canonicalize()?;
        Overlay::of_folder(&place)?.mount(&in_new_root(&place))?;
    }
    for folder in ["/dev", "/sys", OUT, INITRAMFS] {
        carry_over(folder, folder, MsFlags::MS_BIND | MsFlags::MS_REC)?;
    }
    change_root()?;
    mount(Some("proc"), "/proc", Some("proc"), MsFlags::empty(), NONE)?;
    tmpfs(Path::new("/dev/shm"), "1777")?;
    mount_scratch_folders()
}

/// Mounts a shared folder so that it takes changes, as the rest of the root does.
pub(crate) fn mount_share(tag: &str, place: &Path) -> io::Result<()> {
    Overlay::of_export(tag)?.mount(place)
}

fn places_in(list: &[u8]) -> Vec<PathBuf> {
    let places = list.split(|&byte| byte == 0).filter(|place| !place.is_empty());
    places.map(|place| OsStr::from_bytes(place).into()).collect()
}

fn mount_scratch_folders() -> io::Result<()> {
    tmpfs(Path::new("/tmp"), "1777")?;
    tmpfs(Path::new("/run"), "755")?;
    fs::create_dir("/run/lock")?;
    fs::create_dir_all(MOUNT_POINT)?;
    // Steps start there, and the user who runs QEMU may not be allowed into that of the root.
    match fs::read_dir("/root") {
        Ok(_) => Ok(()),
        Err(_) => tmpfs(Path::new("/root"), "700"),
    }
}

fn in_initramfs(path: &str) -> PathBuf {
    Path::new(INITRAMFS).join(path.trim_start_matches('/'))
}

fn in_new_root(path: &Path) -> PathBuf {
    Path::new(NEW_ROOT).join(path.strip_prefix("/").unwrap_or(path))
}

fn carry_over(from: &str, to: &str, flags: MsFlags) -> io::Result<()> {
    mount_at(&in_new_root(Path::new(to)), Path::new(from), "none", flags, "")
}

fn change_root() -> io::Result<()> {
    env::set_current_dir(NEW_ROOT)?;
    mount(Some("."), "/", NONE, MsFlags::MS_MOVE, NONE)?;
    Ok(chroot(".")?)
}

fn tmpfs(place: &Path, mode: &str) -> io::Result<()> {
    mount_at(place, Path::new("tmpfs"), "tmpfs", MsFlags::empty(), &format!("mode={mode}"))
}

/// Makes the mount point if it is missing.
fn mount_at(
    place: &Path,
    source: &Path,
    kind: &str,
    flags: MsFlags,
    options: &str,
) -> io::Result<()> {
    fs::create_dir_all(place)
        .and_then(|()| Ok(mount(Some(source), place, Some(kind), flags, Some(options))?))
        .map_err(|error| {
            let (source, place) = (source.display(), place.display());
            io::Error::other(format!("cannot mount {source} at {place}: {error}"))
        })
}
