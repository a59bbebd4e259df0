//! Chooses between KVM and software emulation.

use std::fs::{self, File};
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fmt, io};

use crate::machine::Stop;

/// Whether a guest has failed to boot with KVM and then booted without it. Later runs skip the try.
static KVM_HAS_FAILED: AtomicBool = AtomicBool::new(false);

/// How QEMU should run guests. The model's times are the same with either accelerator.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Accel {
    /// KVM if the CPU shows `vmx` or `svm` and `/dev/kvm` opens. It is TCG otherwise, and if a
    /// guest then does not boot.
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

/// The accelerator of one run.
#[derive(Clone, Copy)]
pub struct Choice {
    pub accelerator: Accelerator,
    /// Whether `auto` has chosen KVM, which no guest of the run has booted with yet.
    is_on_trial: bool,
}

impl Choice {
    pub fn new(accel: Accel) -> Result<Self, NoKvm> {
        let has_failed = accel == Accel::Auto && KVM_HAS_FAILED.load(Ordering::Relaxed);
        let accelerator = if has_failed { Accelerator::Tcg } else { accel.choose()? };
        Ok(Self {
            accelerator,
            is_on_trial: accel == Accel::Auto && accelerator == Accelerator::Kvm,
        })
    }

    /// Returns what `boot` gives, and a warning if that took a second try, with TCG.
    pub fn boot<T>(
        &mut self,
        mut boot: impl FnMut(Accelerator) -> Result<T, Stop>,
    ) -> Result<(T, Option<String>), Stop> {
        let is_on_trial = std::mem::take(&mut self.is_on_trial);
        match boot(self.accelerator) {
            Err(Stop::HarnessError(why)) if is_on_trial => {
                self.accelerator = Accelerator::Tcg;
                let booted = boot(self.accelerator)?;
                KVM_HAS_FAILED.store(true, Ordering::Relaxed);
                Ok((booted, Some(format!("guests are emulated (TCG), because KVM failed: {why}"))))
            }
            booted => Ok((booted?, None)),
        }
    }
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
    use std::os::fd::AsRawFd;
    use std::os::unix::net::UnixStream;
    use std::path::Path;

    use smrlab_agent::mirror::Replica;
    use smrlab_agent::protocol::{self, Event, VERSION};
    use smrlab_units::Time;

    use super::super::session::{Peers, Session};
    use super::super::{Console, Inbox, qemu::Qemu};
    use super::*;
    use crate::Interrupt;
    use crate::machine::Deadline;

    /// Boots a shell script that plays QEMU. With `tcg` it sends an agent's greeting, and with `kvm`
    /// it does `trouble`. Nothing opens /dev/kvm.
    fn boot_stand_in(accelerator: Accelerator, trouble: &str) -> Result<Session, Stop> {
        let mut greeting = tempfile::NamedTempFile::new().unwrap();
        protocol::send(&mut greeting, &Event::Hello { version: VERSION }, &[]).unwrap();
        let (ours, theirs) = UnixStream::pair().unwrap();
        let (file, port) = (greeting.path().display(), theirs.as_raw_fd());
        let script =
            format!("[ {accelerator} = tcg ] || {{ {trouble}; }}; cat {file} >&{port}; sleep 600");
        let (console, arguments) = (Console::new(io::sink()), vec!["-c".into(), script.into()]);
        let qemu = Qemu::start(Path::new("bash"), arguments, vec![port], console.clone()).unwrap();
        drop(theirs);
        let peers = Peers { _drives: Vec::new(), _out: None, gdb: None };
        let inbox = Inbox::new(Replica::new("".into()), std::iter::empty());
        let mut session =
            Session::new(qemu, peers, console, ours, inbox, Interrupt::default()).unwrap();
        let limit = Time::seconds(600);
        session.await_greeting(limit, Deadline::after(limit.into())).map(|()| session)
    }

    #[test]
    fn auto_falls_back_if_kvm_opens_and_then_fails() {
        for (trouble, words) in [
            ("echo 'failed to initialize kvm: Device or resource busy'; exit 1", "resource busy"),
            ("echo 'KVM: entry failed, hardware error 0x7'; sleep 600", "entry failed"),
        ] {
            let mut choice = Choice { accelerator: Accelerator::Kvm, is_on_trial: true };
            let (_, warning) = choice.boot(|it| boot_stand_in(it, trouble)).unwrap();
            assert!(warning.unwrap().contains(words));
            assert_eq!(choice.accelerator, Accelerator::Tcg);
        }
        let mut asked_for = Choice { accelerator: Accelerator::Kvm, is_on_trial: false };
        assert!(asked_for.boot(|it| boot_stand_in(it, "exit 1")).is_err());
    }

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
