//! A sandbox: new PID, mount and IPC namespaces with a root of their own. When it ends, so do all
//! the processes, mounts and files that were made in it, and nothing has to be cleaned up.

use std::os::fd::AsRawFd;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::{env, fs, io};

use nix::errno::Errno;
use nix::libc::{CLONE_NEWIPC, CLONE_NEWNS, CLONE_NEWPID, setns, unshare};
use nix::mount::{MsFlags, mount};
use nix::sys::wait::WaitStatus;
use nix::unistd::chroot;
use smrlab_initramfs::layout;

use crate::init::{InGuest, in_child};

/// These paths are bind-mounted and not copied. The programs among them are too large to copy each
/// time.
const SHARED: [&str; 5] = ["/dev", "/sys", "/usr", layout::OUT, layout::INIT];
/// Where the new root is put together.
const NEW_ROOT: &str = layout::MOUNT_POINT;
const NONE: Option<&str> = None;

pub(crate) fn is_supported() -> bool {
    let has_namespace = |kind: &&str| Path::new("/proc/self/ns").join(kind).exists();
    ["pid", "ipc"].iter().all(has_namespace)
        && fs::read_to_string("/proc/self/mounts").is_ok_and(|all| all.contains("/dev/shm tmpfs"))
}

/// Does `work` in a new process, and returns once the whole sandbox is gone.
pub(super) fn run(in_guest: &InGuest, work: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    let own = fs::File::open("/proc/self/ns/pid")?;
    // SAFETY: the call takes no pointer.
    Errno::result(unsafe { unshare(CLONE_NEWPID) })?;
    // The next child is process 1 of the namespace. It adopts orphans, and the kernel kills them
    // when it exits.
    let ended = succeeding_child(in_guest, || {
        // SAFETY: the call takes no pointer.
        Errno::result(unsafe { unshare(CLONE_NEWNS | CLONE_NEWIPC) })?;
        change_root()?;
        succeeding_child(in_guest, work)
    });
    // SAFETY: the descriptor is open.
    Errno::result(unsafe { setns(own.as_raw_fd(), CLONE_NEWPID) })?;
    ended
}

fn succeeding_child(in_guest: &InGuest, work: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    match in_child(in_guest, work)? {
        WaitStatus::Exited(_, 0) => Ok(()),
        ended => Err(io::Error::other(format!("the sandboxed agent ended: {ended:?}"))),
    }
}

fn change_root() -> io::Result<()> {
    if crate::root::is_entered() {
        return crate::root::renew();
    }
    let fresh = |kind, folder: &Path| mount(Some(kind), folder, Some(kind), MsFlags::empty(), NONE);
    let root = Path::new(NEW_ROOT);
    fresh("tmpfs", root)?;
    copy_folder(Path::new("/"), root)?;
    fresh("proc", &root.join("proc"))?;
    fresh("tmpfs", &root.join("dev/shm"))?;
    env::set_current_dir(root)?;
    mount(Some("."), "/", NONE, MsFlags::MS_MOVE, NONE)?;
    Ok(chroot(".")?)
}

fn copy_folder(from: &Path, to: &Path) -> io::Result<()> {
    fs::set_permissions(to, fs::metadata(from)?.permissions())?;
    for entry in fs::read_dir(from)? {
        let entry = entry?;
        let (from, to, kind) = (entry.path(), to.join(entry.file_name()), entry.file_type()?);
        if kind.is_dir() {
            fs::create_dir(&to)?;
        }
        if SHARED.iter().any(|shared| from == Path::new(shared)) {
            if !kind.is_dir() {
                fs::File::create(&to)?;
            }
            mount(Some(&from), &to, NONE, MsFlags::MS_BIND | MsFlags::MS_REC, NONE)?;
        } else if kind.is_symlink() {
            symlink(fs::read_link(from)?, to)?;
        } else if kind.is_file() {
            fs::copy(from, to)?;
        } else if kind.is_dir() && from != Path::new("/proc") && from != Path::new(NEW_ROOT) {
            copy_folder(&from, &to)?;
        }
    }
    Ok(())
}
