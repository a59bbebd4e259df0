//! Checks that this machine has what guests need, and says how to get what it lacks.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde::Serialize;
use smrlab_initramfs::{Cache, Kernel, find_busybox};
use smrlab_process::{Run, find_program};

use crate::Harness;
use crate::vm::{self, Accel, Accelerator, qemu};

const MIN_QEMU_VERSION: [u32; 2] = [7, 2];
/// The devices that guests need. Some distributions leave devices out of their QEMU builds.
const QEMU_DEVICES: [&str; 4] =
    ["vhost-user-blk-pci", "vhost-user-scsi-pci", "virtio-9p-pci", "virtio-serial-pci"];

/// What this machine has and lacks. It serializes as the output of `smrlab doctor --json`.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct HostReport {
    /// Whether guests can run.
    pub ready: bool,
    /// One entry for each thing that was looked for.
    pub checks: Vec<HostCheck>,
}

/// Whether this machine has one thing that smrlab uses.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct HostCheck {
    /// What was looked for, such as `qemu` or `kernel`.
    pub name: &'static str,
    /// Whether it is there and usable.
    pub ok: bool,
    /// Whether guests need it.
    pub required: bool,
    /// What was found, or what is wrong.
    pub detail: String,
    /// How to get it, if it is missing. This is usually a command.
    pub fix: Option<String>,
}

impl HostCheck {
    fn new(name: &'static str, found: Found, fix: impl Into<String>) -> Self {
        let ok = found.is_ok();
        let detail = found.unwrap_or_else(|problem| problem);
        Self { name, ok, required: true, detail, fix: (!ok).then(|| fix.into()) }
    }

    fn optional(self) -> Self {
        Self { required: false, ..self }
    }
}

/// What is there, or what is wrong.
type Found = Result<String, String>;

/// The commands that install each piece on one family of distributions.
#[derive(Debug, PartialEq)]
struct Distribution {
    qemu: &'static str,
    busybox: &'static str,
    kernel: &'static str,
    fuse: &'static str,
}

const DEBIAN: Distribution = Distribution {
    qemu: "sudo apt-get install qemu-system-x86",
    busybox: "sudo apt-get install busybox-static",
    kernel: "smrlab doctor --fetch-kernel",
    fuse: "sudo apt-get install fuse3",
};
const FEDORA: Distribution = Distribution {
    qemu: "sudo dnf install qemu-system-x86-core",
    busybox: "sudo dnf install busybox",
    kernel: "sudo dnf install kernel-core kernel-modules",
    fuse: "sudo dnf install fuse3",
};
const ARCH: Distribution = Distribution {
    qemu: "sudo pacman -S qemu-system-x86",
    busybox: "sudo pacman -S busybox",
    kernel: "sudo pacman -S linux",
    fuse: "sudo pacman -S fuse3",
};
const UNKNOWN: Distribution = Distribution {
    qemu: "install qemu-system-x86_64, or name it in SMRLAB_QEMU",
    busybox: "put a statically linked busybox on PATH",
    kernel: "name a kernel image or build tree in SMRLAB_KERNEL",
    fuse: "install FUSE 3",
};

impl Distribution {
    fn of(os_release: &str) -> Self {
        let fields = os_release.lines().filter_map(|line| line.split_once('='));
        let ids = fields.filter(|(key, _)| ["ID", "ID_LIKE"].contains(key));
        let known = |id| match id {
            "debian" | "ubuntu" => Some(DEBIAN),
            "fedora" => Some(FEDORA),
            "arch" => Some(ARCH),
            _ => None,
        };
        ids.flat_map(|(_, ids)| ids.split(['"', '\'', ' '])).find_map(known).unwrap_or(UNKNOWN)
    }
}

pub fn check_host(harness: &Harness, fetch_kernel: bool) -> HostReport {
    let here = Distribution::of(&fs::read_to_string("/etc/os-release").unwrap_or_default());
    let cache = Cache::of_user();
    let busybox = find_busybox().map(|file| file.display().to_string());
    let checks = vec![
        HostCheck::new("qemu", find_qemu(), here.qemu),
        HostCheck::new(
            "busybox",
            busybox.map_err(|_| "no static busybox on PATH".into()),
            here.busybox,
        ),
        check_kernel(harness, &cache, fetch_kernel, &here),
        HostCheck::new("temporary", writable(&std::env::temp_dir()), "export TMPDIR=FOLDER"),
        HostCheck::new("cache", writable(cache.folder()), "export SMRLAB_CACHE=FOLDER").optional(),
        check_kvm(),
        HostCheck::new("fuse", find_fuse(), here.fuse).optional(),
    ];
    HostReport { ready: checks.iter().all(|check| check.ok || !check.required), checks }
}

fn find_qemu() -> Found {
    let program = qemu::find().ok_or(format!("found no {}", qemu::PROGRAM))?;
    let shown = program.display();
    let ask = |arguments: &[&str]| {
        Command::new(&program).args(arguments).capture().map_err(|error| error.summary())
    };
    let banner = ask(&["--version"])?;
    let version = qemu::release_in(&banner);
    let version = version.ok_or(format!("{shown} does not give its version"))?;
    let numbers: Vec<u32> = version.split('.').map_while(|number| number.parse().ok()).collect();
    if numbers[..] < MIN_QEMU_VERSION[..] {
        let [major, minor] = MIN_QEMU_VERSION;
        return Err(format!("{shown} is {version}, and the oldest that works is {major}.{minor}"));
    }
    let devices = ask(&["-accel", "tcg", "-device", "help"])?;
    match QEMU_DEVICES.iter().find(|device| !devices.contains(&format!("\"{device}\""))) {
        Some(device) => Err(format!("{shown} was built without {device}")),
        None => Ok(format!("{version}, {shown}")),
    }
}

fn check_kernel(harness: &Harness, cache: &Cache, fetch: bool, here: &Distribution) -> HostCheck {
    let found = if fetch {
        vm::default_kernel(harness, cache).map(Some)
    } else {
        Kernel::find_default(cache)
    };
    match found {
        Ok(Some(kernel)) => HostCheck::new(
            "kernel",
            Ok(format!("{}, {}", kernel.release(), kernel.image().display())),
            "",
        ),
        Ok(None) => {
            let problem = "none fetched, and no readable one in /boot has virtio and 9p";
            HostCheck::new("kernel", Err(problem.into()), here.kernel)
        }
        Err(error) => HostCheck::new("kernel", Err(error.to_string()), UNKNOWN.kernel),
    }
}

fn check_kvm() -> HostCheck {
    let found = match Accel::Auto.choose() {
        Ok(Accelerator::Kvm) => Ok("guests use /dev/kvm".to_owned()),
        _ => Err("guests are emulated (TCG): slower, with the same model times".to_owned()),
    };
    let fix = match vm::cpu_can_virtualise() {
        true => "sudo usermod -aG kvm \"$USER\", and log in again",
        false => "use a machine whose CPU shows vmx or svm",
    };
    HostCheck::new("kvm", found, fix).optional()
}

fn find_fuse() -> Found {
    let helper = find_program("fusermount3").filter(|_| Path::new("/dev/fuse").exists());
    let helper = helper.ok_or("`smrlab fs mount` on this host needs fusermount3 and /dev/fuse")?;
    Ok(helper.display().to_string())
}

/// Checks that files can be created in `folder`, or in its nearest ancestor if it does not exist
/// yet.
fn writable(folder: &Path) -> Found {
    let shown = folder.display();
    let existing = folder.ancestors().find(|folder| folder.exists()).unwrap_or(folder);
    tempfile::tempfile_in(existing).map_err(|error| format!("cannot write {shown}: {error}"))?;
    Ok(shown.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn knows_a_distribution_by_its_id_or_its_parents() {
        for (os_release, expected) in [
            ("NAME=\"Debian\"\nID=debian\n", DEBIAN),
            ("ID=linuxmint\nID_LIKE=\"ubuntu debian\"\n", DEBIAN),
            ("ID=\"rocky\"\nID_LIKE=\"rhel centos fedora\"\n", FEDORA),
            ("ID=arch\n", ARCH),
            ("ID=alpine\nVERSION_ID=debian\n", UNKNOWN),
        ] {
            assert_eq!(Distribution::of(os_release), expected, "{os_release}");
        }
    }
}
