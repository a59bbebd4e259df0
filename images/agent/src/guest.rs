//! The guest as steps see it: drives, shared folders, and a shell with its variables.

use std::fs;
use std::io::{self, PipeWriter};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::mount::{MsFlags, mount};
use nix::sys::signal::Signal;
use smrlab_initramfs::layout;
use smrlab_process::{ProcessError, Run};
use smrlab_scsi::Client;
use smrlab_steps::{Host, StepError};

use crate::output::Forwarder;
use crate::port::{Events, wait_for};
use crate::protocol::{Start, share_tag};
use crate::{root, system};

/// The host's files are assumed not to change during a run, so the guest may cache them.
pub(crate) const SHARE_OPTIONS: &str = "trans=virtio,version=9p2000.L,cache=loose,msize=262144";
/// Linux's limit on one argument or variable of a program.
const MAX_SCRIPT_BYTES: usize = (128 << 10) - 1;

/// The variable that holds the device of the drive called `name`: `DRIVE_FAST_1` for `fast-1`.
pub fn drive_variable(name: &str) -> String {
    let plain = |c: char| if c.is_ascii_alphanumeric() { c.to_ascii_uppercase() } else { '_' };
    "DRIVE_".chars().chain(name.chars().map(plain)).collect()
}

pub(crate) struct Guest {
    /// Each drive's name and device.
    drives: Vec<(String, PathBuf)>,
    marks: String,
    /// The pipe to which every step prints.
    output: PipeWriter,
    pub forwarder: Forwarder,
}

impl Guest {
    pub fn set_up(start: &Start, events: Events) -> io::Result<Self> {
        for (index, folder) in start.shares.iter().enumerate() {
            mount_share(index, folder).map_err(|error| {
                io::Error::other(format!("cannot mount the share {}: {error}", folder.display()))
            })?;
        }
        let (drives, marks) = (find_drives(&start.drives)?, start.marks.join(" "));
        if root::is_entered() {
            // A drive that hangs must not end the boot, and most steps need no udev.
            let _ = root::udev::start().inspect_err(|error| eprintln!("smrlab: udev: {error}"));
        }
        let (printed, output) = io::pipe()?;
        Ok(Self { drives, marks, output, forwarder: Forwarder::start(printed.into(), events)? })
    }

    /// A command for `sh` that has no input, and whose output goes to the host.
    pub fn shell(&self) -> io::Result<Command> {
        let path = if root::is_entered() { layout::rooted::PATH } else { layout::PATH };
        let mut shell = Command::new("/bin/sh");
        shell
            .env_clear()
            .envs([("PATH", path), ("HOME", "/root"), ("USER", "root")])
            .envs([("MNT", layout::MOUNT_POINT), ("OUT", layout::OUT), ("MARKS", &self.marks)])
            .envs(self.drives.first().map(|(_, device)| ("DRIVE", device)))
            .envs(self.drives.iter().map(|(name, device)| (drive_variable(name), device)))
            .current_dir("/root")
            .stdin(Stdio::null())
            .stdout(self.output.try_clone()?)
            .stderr(self.output.try_clone()?);
        Ok(shell)
    }
}

/// Each drive's name and device, once the kernel has set them all up.
pub(crate) fn find_drives(names: &[String]) -> io::Result<Vec<(String, PathBuf)>> {
    let find = |name: &String| {
        let look = || smrlab_device::find(name).map_err(io::Error::other);
        Ok((name.clone(), wait_for(&format!("the drive `{name}`"), look)?))
    };
    names.iter().map(find).collect()
}

fn mount_share(index: usize, folder: &Path) -> io::Result<()> {
    let tag = share_tag(index);
    if root::is_entered() {
        return root::mount_share(&tag, folder);
    }
    fs::create_dir_all(folder)?;
    Ok(mount(Some(&*tag), folder, Some("9p"), MsFlags::MS_RDONLY, Some(SHARE_OPTIONS))?)
}

impl Host for Guest {
    fn drives(&self) -> Vec<String> {
        self.drives.iter().map(|(name, _)| name.clone()).collect()
    }

    fn connect(&mut self, drive: usize) -> io::Result<Client> {
        let (_, device) = self.drives.get(drive).ok_or(io::ErrorKind::NotFound)?;
        smrlab_device::open(device).map_err(io::Error::other)
    }

    fn mount_point(&self) -> Option<&Path> {
        Some(Path::new(layout::MOUNT_POINT))
    }

    fn run_script(&mut self, script: &str) -> Result<(), StepError> {
        if script.len() > MAX_SCRIPT_BYTES || script.contains('\0') {
            return Err(StepError::input(
                "a script is under 128KiB and holds no zero byte; put a longer one in `guest.tools`",
            ));
        }
        if "MARKS=".len() + self.marks.len() > MAX_SCRIPT_BYTES {
            return Err(StepError::input("$MARKS holds under 128KiB; make fewer or shorter marks"));
        }
        system::make_way_for(script);
        let shell = self.shell();
        let mut shell =
            shell.map_err(|error| StepError::environment(format!("cannot run sh: {error}")))?;
        // The script gets a process group of its own, so that `kill 0` spares the agent.
        let status = match shell.args(["-ec", "--", script]).process_group(0).run() {
            Ok(()) => return Ok(()),
            Err(ProcessError::Failed { status, .. }) => status,
            Err(error) => return Err(StepError::environment(error.to_string())),
        };
        match (status.code(), status.signal().and_then(|signal| Signal::try_from(signal).ok())) {
            (Some(code), _) => Err(StepError::subject(format!("the script exited with {code}"))),
            (_, Some(signal)) => Err(StepError::subject(format!("the script died of {signal}"))),
            _ => Err(StepError::subject(format!("the script ended with {status}"))),
        }
    }
}
