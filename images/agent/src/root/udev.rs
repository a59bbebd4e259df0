//! Runs the root's udev, which device-mapper's tools and many test suites wait for.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{fs, io};

use smrlab_initramfs::layout::rooted::PATH;
use smrlab_process::Run;

use crate::port::wait_for;

/// Those of systemd and of eudev.
const DAEMONS: [&str; 3] =
    ["/lib/systemd/systemd-udevd", "/usr/lib/systemd/systemd-udevd", "/sbin/udevd"];
const RULES: &str = "/run/udev/rules.d";
/// By default udev reads a disk again whenever a writer closes it. Those reads would land in the
/// figures of whichever step came next.
const LEAVE_DRIVES_ALONE: &str = "SUBSYSTEM==\"block\", DRIVERS==\"virtio_blk|virtio_scsi\", \
                                  OPTIONS:=\"nowatch\"\n";

/// Starts udev if the root has it, and returns once it has seen every block device.
pub(crate) fn start() -> io::Result<()> {
    let Some(daemon) = DAEMONS.iter().find(|it| Path::new(it).exists()) else { return Ok(()) };
    // These are the links of the crash state before this one.
    let _ = fs::remove_dir_all("/dev/disk");
    fs::create_dir_all(RULES)?;
    fs::write(Path::new(RULES).join("99-smrlab.rules"), LEAVE_DRIVES_ALONE)?;
    Command::new(daemon).arg("--daemon").env("PATH", PATH).stdin(Stdio::null()).run()?;

    let mut entries = Vec::new();
    for device in fs::read_dir("/sys/class/block")? {
        let device = device?.path();
        let numbers = fs::read_to_string(device.join("dev"))?;
        entries.push(PathBuf::from(format!("/run/udev/data/b{}", numbers.trim())));
        fs::write(device.join("uevent"), "add")?;
    }
    let is_idle = || !Path::new("/run/udev/queue").exists();
    let is_done = || entries.iter().all(|entry| entry.exists()) && is_idle();
    wait_for("udev's record of the drives", || Ok(is_done().then_some(())))
}
