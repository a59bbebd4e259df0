//! Chooses between KVM and software emulation.

use std::fs::{self, File};
use std::{fmt, io};

/// How QEMU should run guests. The model's times are the same with either accelerator.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Accel {
    /// KVM if the CPU shows `vmx` or `svm` and `/dev/kvm` opens, and otherwise TCG.
    #[default]
    Auto,
    /// Software emulation, which works everywhere.
    Tcg,
    /// Hardware virtualisation.
    Kvm,
}

/// The accelerator that QEMU is given.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Accelerator {
    Tcg,
    Kvm,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot open /dev/kvm for --accel kvm; join the group `kvm`, or use --accel tcg: {0}")]
pub struct NoKvm(io::Error);

impl Accel {
    pub(crate) fn choose(self) -> Result<Accelerator, NoKvm> {
        let open_kvm = || File::options().read(true).write(true).open("/dev/kvm").map(drop);
        self.choose_by(cpu_info, open_kvm)
    }

    fn choose_by(
        self,
        cpu_info: impl FnOnce() -> String,
        open_kvm: impl FnOnce() -> io::Result<()>,
    ) -> Result<Accelerator, NoKvm> {
        match self {
            Self::Kvm => open_kvm().map(|()| Accelerator::Kvm).map_err(NoKvm),
            // In a nested virtual machine `/dev/kvm` can open although the CPU lacks the flags, and
            // using it can then crash the whole machine.
            Self::Auto if can_virtualise(&cpu_info()) && open_kvm().is_ok() => Ok(Accelerator::Kvm),
            Self::Auto | Self::Tcg => Ok(Accelerator::Tcg),
        }
    }
}

pub fn cpu_can_virtualise() -> bool {
    can_virtualise(&cpu_info())
}

fn cpu_info() -> String {
    fs::read_to_string("/proc/cpuinfo").unwrap_or_default()
}

fn can_virtualise(cpu_info: &str) -> bool {
    let fields = cpu_info.lines().filter_map(|line| line.split_once(':'));
    let mut flags = fields.filter(|(key, _)| key.trim() == "flags").flat_map(|(_, v)| v.split(' '));
    flags.any(|flag| flag == "vmx" || flag == "svm")
}

impl fmt::Display for Accelerator {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Tcg => "tcg",
            Self::Kvm => "kvm",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn choice(accel: Accel, cpu_info: &str, device_opens: bool) -> Option<Accelerator> {
        let open = || if device_opens { Ok(()) } else { Err(io::ErrorKind::NotFound.into()) };
        accel.choose_by(|| cpu_info.to_owned(), open).ok()
    }

    #[test]
    fn auto_takes_kvm_only_with_both_the_flag_and_the_device() {
        for (cpu_info, device_opens, expected) in [
            ("flags\t\t: fpu vmx sse\n", true, Accelerator::Kvm),
            ("flags\t\t: fpu svm\n", true, Accelerator::Kvm),
            ("flags\t\t: fpu vmx sse\n", false, Accelerator::Tcg),
            ("flags\t\t: fpu hypervisor svm_lock\n", true, Accelerator::Tcg),
            ("model name\t: vmx\nvmx flags\t: svm\n", true, Accelerator::Tcg),
            ("", true, Accelerator::Tcg),
        ] {
            assert_eq!(choice(Accel::Auto, cpu_info, device_opens), Some(expected), "{cpu_info}");
        }
    }

    #[test]
    fn the_users_choice_is_never_replaced() {
        assert_eq!(choice(Accel::Tcg, "flags : vmx", true), Some(Accelerator::Tcg));
        assert_eq!(choice(Accel::Kvm, "", true), Some(Accelerator::Kvm));
        assert_eq!(choice(Accel::Kvm, "flags : vmx", false), None);
    }
}
