//! One QEMU process, which cannot outlive this one.

use std::ffi::OsString;
use std::io::Write;
use std::os::fd::{BorrowedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::OnceLock;
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{env, fs, io};

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::sys::signal::Signal;
use nix::unistd::{SysconfVar, sysconf};
use smrlab_process::{ProcessError, Run, find_program};

use super::console::Console;

pub const PROGRAM: &str = "qemu-system-x86_64";
/// RHEL and its rebuilds keep their QEMU off `PATH`.
const RHEL_PROGRAM: &str = "/usr/libexec/qemu-kvm";
/// On QEMU's input, Ctrl-A and `b` send a break to the serial port.
const BREAK: [u8; 2] = [1, b'b'];

/// `$SMRLAB_QEMU`, or else the distribution's.
pub fn find() -> Option<PathBuf> {
    match env::var("SMRLAB_QEMU") {
        Ok(path) if path.contains('/') => std::path::absolute(path).ok().filter(|it| it.is_file()),
        Ok(name) if !name.is_empty() => find_program(&name),
        _ => find_program(PROGRAM)
            .or_else(|| Some(RHEL_PROGRAM.into()).filter(|it: &PathBuf| it.is_file())),
    }
}

/// The release of `$SMRLAB_QEMU`, or else of the QEMU on `PATH`, such as `7.2.19`.
pub fn release() -> Option<String> {
    static RELEASE: OnceLock<Option<String>> = OnceLock::new();
    let ask = || {
        let banner = Command::new(find()?).arg("--version").capture().ok()?;
        release_in(&banner).map(str::to_owned)
    };
    RELEASE.get_or_init(ask).clone()
}

/// Whether QEMU can serve folders. If it cannot be asked, starting it will show why.
pub fn has_9p() -> bool {
    static HAS_9P: OnceLock<bool> = OnceLock::new();
    let ask = || find().and_then(|program| devices_of(&program).ok());
    *HAS_9P.get_or_init(|| ask().is_none_or(|devices| is_listed("virtio-9p-pci", &devices)))
}

pub fn is_listed(device: &str, devices: &str) -> bool {
    devices.contains(&format!("\"{device}\""))
}

/// QEMU's list of devices, for [`is_listed`].
pub fn devices_of(program: &Path) -> Result<String, ProcessError> {
    Command::new(program).args(["-accel", "tcg", "-device", "help"]).capture()
}

pub fn release_in(banner: &str) -> Option<&str> {
    banner.split_whitespace().skip_while(|word| *word != "version").nth(1)
}

/// A running QEMU. Linux kills it when the thread that started it ends, so this type is not `Send`.
pub struct Qemu {
    child: Child,
    recorder: Option<JoinHandle<()>>,
    not_send: std::marker::PhantomData<*const ()>,
}

impl Qemu {
    pub fn start(
        program: &Path,
        arguments: Vec<OsString>,
        inherited: Vec<RawFd>,
        console: Console,
    ) -> io::Result<Self> {
        let (printed, output) = io::pipe()?;
        console.begin_boot();
        let recorder = thread::Builder::new().spawn(move || console.record(printed))?;
        let mut command = Command::new(program);
        command.args(arguments).stdin(Stdio::piped()).stdout(output.try_clone()?).stderr(output);
        // QEMU gets its own process group. If Ctrl-C reached it, its exit would look as if the
        // guest had powered off.
        command.process_group(0).die_with_parent();
        // SAFETY: the closure only makes system calls and allocates nothing. The caller holds the
        // descriptors open.
        unsafe {
            command.pre_exec(move || {
                for &descriptor in &inherited {
                    fcntl(BorrowedFd::borrow_raw(descriptor), FcntlArg::F_SETFD(FdFlag::empty()))?;
                }
                Ok(())
            })
        };
        Ok(Self { child: command.start()?, recorder: Some(recorder), not_send: Default::default() })
    }

    /// QEMU's exit status, if it has ended.
    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().ok().flatten()
    }

    /// Presses SysRq and `key` on the guest's console. This works as long as it takes interrupts.
    pub fn press_sysrq(&mut self, key: u8) {
        let _ = self.child.stdin.as_mut().map(|input| input.write_all(&[BREAK[0], BREAK[1], key]));
    }

    pub fn cpu_time(&self) -> Option<Duration> {
        let status = fs::read_to_string(format!("/proc/{}/stat", self.child.id())).ok()?;
        // `utime` and `stime` are fields 14 and 15 in proc(5). Field 2 is a name in parentheses,
        // which may hold spaces.
        let times = status.rsplit_once(") ")?.1.split(' ').skip(11).take(2);
        let ticks: Option<u64> = times.map(|ticks| ticks.parse::<u64>().ok()).sum();
        let per_second = u32::try_from(sysconf(SysconfVar::CLK_TCK).ok()??).ok()?;
        Duration::from_secs(ticks?).checked_div(per_second)
    }

    /// Kills QEMU, and returns once it has ended and the console has all that it printed.
    pub fn kill(&mut self) {
        if self.exit_status().is_none() {
            // Kill the whole process group, in case `SMRLAB_QEMU` is a wrapper script.
            let group = nix::unistd::Pid::from_raw(self.child.id().cast_signed());
            let _ = nix::sys::signal::killpg(group, Signal::SIGKILL);
            let _ = self.child.wait();
        }
        if let Some(recorder) = self.recorder.take() {
            let _ = recorder.join();
        }
    }
}

impl Drop for Qemu {
    fn drop(&mut self) {
        self.kill();
    }
}
