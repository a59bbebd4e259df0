//! Checks that this machine has what guests need, and says how to get what it lacks.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde::Serialize;
use smrlab_initramfs::{Cache, ImageError, Kernel, find_busybox};
use smrlab_process::{Run, find_program};

use crate::Harness;
use crate::vm::{self, Accel, Accelerator, qemu};

const MIN_QEMU_VERSION: [u32; 2] = [7, 2];
/// The devices that any guest needs. Some distributions leave devices out of their QEMU builds.
const QEMU_DEVICES: [&str; 2] = ["vhost-user-blk-pci", "virtio-serial-pci"];
const FULL_QEMU: &str =
    "install a full build of QEMU, such as conda-forge's, and name it in SMRLAB_QEMU";
const FULL_KERNEL: &str =
    "name a kernel with 9p in SMRLAB_KERNEL, such as Debian's package, unpacked";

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
const RHEL: Distribution = Distribution {
    qemu: "sudo dnf install qemu-kvm-core",
    busybox: "enable EPEL (on a rebuild: sudo dnf install epel-release), then sudo dnf install busybox",
    ..FEDORA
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
        let mut ids: Vec<_> = fields.filter(|(key, _)| ["ID", "ID_LIKE"].contains(key)).collect();
        // Its own name counts before those of its parents.
        ids.sort_unstable();
        let known = |id| match id {
            "debian" | "ubuntu" => Some(DEBIAN),
            "rhel" | "centos" => Some(RHEL),
            "fedora" => Some(FEDORA),
            "arch" => Some(ARCH),
            _ => None,
        };
        ids.iter()
            .flat_map(|(_, ids)| ids.split(['"', '\'', ' ']))
            .find_map(known)
            .unwrap_or(UNKNOWN)
    }
}

pub fn check_host(harness: &Harness, fetch_kernel: bool) -> HostReport {
    let here = Distribution::of(&fs::read_to_string("/etc/os-release").unwrap_or_default());
    let cache = Cache::of_user();
    let busybox = find_busybox().map(|file| file.display().to_string());
    let (qemu, kernel) = (find_qemu(), find_kernel(harness, &cache, fetch_kernel));
    let mut checks = vec![
        HostCheck::new("qemu", qemu.clone().map(|(found, _)| found), here.qemu),
        HostCheck::new(
            "busybox",
            busybox.map_err(|_| "no static busybox on PATH".into()),
            here.busybox,
        ),
        check_kernel(&kernel, &here),
        HostCheck::new("temporary", writable(&std::env::temp_dir()), "export TMPDIR=FOLDER"),
        HostCheck::new("cache", writable(cache.folder()), "export SMRLAB_CACHE=FOLDER").optional(),
        check_kvm(),
        HostCheck::new("fuse", find_fuse(), here.fuse).optional(),
    ];
    if let Ok((_, devices)) = &qemu {
        checks.extend(check_extras(devices, kernel.ok().flatten().as_ref()));
    }
    HostReport { ready: checks.iter().all(|check| check.ok || !check.required), checks }
}

/// Returns what was found, and its list of devices.
fn find_qemu() -> Result<(String, String), String> {
    let program = qemu::find().ok_or(format!("found no {}", qemu::PROGRAM))?;
    let shown = program.display();
    let banner = Command::new(&program).arg("--version").capture().map_err(|it| it.summary())?;
    let version = qemu::release_in(&banner);
    let version = version.ok_or(format!("{shown} does not give its version"))?;
    let numbers: Vec<u32> = version.split('.').map_while(|number| number.parse().ok()).collect();
    if numbers[..] < MIN_QEMU_VERSION[..] {
        let [major, minor] = MIN_QEMU_VERSION;
        return Err(format!("{shown} is {version}, and the oldest that works is {major}.{minor}"));
    }
    let devices = qemu::devices_of(&program).map_err(|error| error.summary())?;
    match QEMU_DEVICES.iter().find(|device| !qemu::is_listed(device, &devices)) {
        Some(device) => Err(format!("{shown} was built without {device}")),
        None => Ok((format!("{version}, {shown}"), devices)),
    }
}

/// What only some scenarios need.
fn check_extras(devices: &str, kernel: Option<&Kernel>) -> [HostCheck; 2] {
    let device = |name, uses| match qemu::is_listed(name, devices) {
        true => Ok(format!("for {uses}")),
        false => Err(format!("QEMU was built without {name}, for {uses}")),
    };
    let uses = "`root`, `share` and `replay` in a guest";
    let sharing = match (device("virtio-9p-pci", uses), kernel.is_none_or(Kernel::can_share)) {
        (found, true) => HostCheck::new("9p", found, FULL_QEMU),
        (Ok(_), false) => {
            HostCheck::new("9p", Err(format!("the kernel has no 9p, for {uses}")), FULL_KERNEL)
        }
        (lacking, false) => {
            HostCheck::new("9p", lacking, format!("{FULL_QEMU}; and {FULL_KERNEL}"))
        }
    };
    let scsi = HostCheck::new("scsi", device("vhost-user-scsi-pci", "`attach: scsi`"), FULL_QEMU);
    [sharing.optional(), scsi.optional()]
}

fn find_kernel(
    harness: &Harness,
    cache: &Cache,
    fetch: bool,
) -> Result<Option<Kernel>, ImageError> {
    match fetch {
        true => vm::default_kernel(harness, cache).map(Some),
        false => Ok(Kernel::find_default(cache)?.or_else(Kernel::find_last_resort)),
    }
}

fn check_kernel(found: &Result<Option<Kernel>, ImageError>, here: &Distribution) -> HostCheck {
    match found {
        Ok(Some(kernel)) => HostCheck::new(
            "kernel",
            Ok(format!("{}, {}", kernel.release(), kernel.image().display())),
            "",
        ),
        Ok(None) => {
            let problem = "none fetched, and no readable one in /boot has the virtio drivers";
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
            ("ID=\"rocky\"\nID_LIKE=\"rhel centos fedora\"\n", RHEL),
            ("ID_LIKE=\"fedora\"\nID=\"rhel\"\n", RHEL),
            ("ID=fedora\n", FEDORA),
            ("ID=arch\n", ARCH),
            ("ID=alpine\nVERSION_ID=debian\n", UNKNOWN),
        ] {
            assert_eq!(Distribution::of(os_release), expected, "{os_release}");
        }
    }
}
