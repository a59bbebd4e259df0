//! Process 1: makes the bare kernel a usable system, starts the agent, and adopts orphans.

use std::ffi::CString;
use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use nix::errno::Errno;
use nix::kmod::{ModuleInitFlags, finit_module};
use nix::mount::{MsFlags, mount};
use nix::sys::reboot::{RebootMode, reboot};
use nix::sys::wait::{WaitStatus, wait};
use nix::unistd::{ForkResult, Pid, fork};
use smrlab_initramfs::layout;

use crate::{agent, root, system};

/// The type and mount point of each filesystem, and whether it is optional.
const FILESYSTEMS: [(&str, &str, bool); 5] = [
    ("devtmpfs", "/dev", false),
    ("proc", "/proc", false),
    ("sysfs", "/sys", false),
    ("devpts", "/dev/pts", true),
    ("tmpfs", "/dev/shm", true),
];

const DEVICE_LINKS: [(&str, &str); 4] = [
    ("/proc/self/fd", "/dev/fd"),
    ("/proc/self/fd/0", "/dev/stdin"),
    ("/proc/self/fd/1", "/dev/stdout"),
    ("/proc/self/fd/2", "/dev/stderr"),
];

/// Proof that a guest's kernel started this process, or its ancestor, as init. Every function that
/// could harm a host takes one, and only [`InGuest::detect`] can make one.
pub(crate) struct InGuest(());

impl InGuest {
    fn detect() -> Option<Self> {
        // In a container, an ordinary `smrlab` can be process 1 too.
        let is_init = std::process::id() == 1
            && std::env::args_os().next().is_some_and(|name| name == layout::INIT);
        // Only our initramfs has this list, and only before init has run is /proc empty.
        let is_bare_guest =
            || Path::new(layout::MODULE_LIST).is_file() && !Path::new("/proc/self").exists();
        (is_init && is_bare_guest()).then_some(Self(()))
    }
}

/// Call this first in `main`, before any thread starts. It returns at once unless a guest's kernel
/// started this process as init, and then it never does.
pub fn run_if_init() {
    let Some(in_guest) = InGuest::detect() else { return };
    if let Err(error) = run(&in_guest) {
        eprintln!("smrlab init: {error}");
    }
    // With `-no-reboot`, this makes QEMU exit. If it fails, the exit of init panics the kernel,
    // which has the same effect.
    let _ = reboot(RebootMode::RB_AUTOBOOT);
    std::process::exit(1);
}

fn run(in_guest: &InGuest) -> io::Result<()> {
    mount_filesystems()?;
    // A step must not pass after the kernel killed some part of it.
    fs::write("/proc/sys/vm/panic_on_oom", "1")?;
    fs::write("/proc/sys/kernel/hostname", "smrlab")?;
    // The host asks for the blocked tasks when a step times out. A kernel may have no SysRq.
    let _ = fs::write("/proc/sys/kernel/sysrq", "1");
    let failure = load_modules()?.or_else(|| {
        let message = format!("cannot set up the guest's root: {}", root::enter(in_guest).err()?);
        Some(BootFailure { message, is_bad_input: false })
    });
    system::complete(in_guest);
    // Only root could mount a FUSE filesystem otherwise. The kernel may not have FUSE at all.
    let _ = fs::set_permissions("/dev/fuse", Permissions::from_mode(0o666));

    let ended = in_child(in_guest, || agent::serve(in_guest, failure))?;
    Err(io::Error::other(format!("the agent ended: {ended:?}")))
}

/// Does `work` in a new process, and reaps every child until that one ends.
pub(crate) fn in_child(
    in_guest: &InGuest,
    work: impl FnOnce() -> io::Result<()>,
) -> io::Result<WaitStatus> {
    let child = in_background(in_guest, work)?;
    loop {
        let ended = wait()?;
        if ended.pid() == Some(child) {
            return Ok(ended);
        }
    }
}

/// Starts a new process that does `work`.
pub(crate) fn in_background(_: &InGuest, work: impl FnOnce() -> io::Result<()>) -> io::Result<Pid> {
    // SAFETY: in a guest only the agent that runs steps and the server of `$OUT` start threads, and
    // neither comes here afterwards. So this process has one thread, and its child may do anything.
    match unsafe { fork() }? {
        ForkResult::Child => {
            let ending = work().inspect_err(|error| eprintln!("smrlab agent: {error}"));
            std::process::exit(ending.is_err().into())
        }
        ForkResult::Parent { child } => Ok(child),
    }
}

fn mount_filesystems() -> io::Result<()> {
    for (kind, folder, is_optional) in FILESYSTEMS {
        fs::create_dir_all(folder)?;
        match mount(Some(kind), folder, Some(kind), MsFlags::empty(), None::<&str>) {
            Err(error) if !is_optional => {
                return Err(io::Error::other(format!("cannot mount {kind}: {error}")));
            }
            _ => {}
        }
    }
    DEVICE_LINKS.iter().try_for_each(|(target, link)| symlink(target, link))
}

/// What init could not do, which the agent reports to the host.
pub(crate) struct BootFailure {
    pub message: String,
    pub is_bad_input: bool,
}

/// Loads the modules, and returns the first failure. It continues after one, so that the serial
/// port's driver is there to report it.
fn load_modules() -> io::Result<Option<BootFailure>> {
    let mut first_failure = None;
    for line in fs::read_to_string(layout::MODULE_LIST)?.lines() {
        let (file, parameters) = line.split_once(' ').unwrap_or((line, ""));
        let flags = ModuleInitFlags::empty();
        match finit_module(&File::open(file)?, &CString::new(parameters)?, flags) {
            Ok(()) | Err(Errno::EEXIST) => {}
            Err(error) => {
                let name = file.rsplit('/').next().unwrap_or(file);
                let message = format!("the guest's kernel refused the module {name}: {error}");
                eprintln!("smrlab init: {message}");
                let is_bad_input = !parameters.is_empty();
                first_failure.get_or_insert(BootFailure { message, is_bad_input });
            }
        }
    }
    Ok(first_failure)
}
