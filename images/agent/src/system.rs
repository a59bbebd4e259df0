//! What programs expect of any Linux system, beyond `/dev`, `/proc` and `/sys`.

use std::fs;
use std::io;
use std::os::fd::AsRawFd;

use nix::libc::{self, IFF_UP, SIOCSIFFLAGS};
use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};

use crate::init::InGuest;

const QUEUES: &str = "/dev/mqueue";
/// The type and mount point of each pseudo-filesystem. A kernel may lack any of them.
const PSEUDO_FILESYSTEMS: [(&str, &str); 8] = [
    ("mqueue", QUEUES),
    ("cgroup2", "/sys/fs/cgroup"),
    ("bpf", "/sys/fs/bpf"),
    ("fusectl", "/sys/fs/fuse/connections"),
    ("configfs", "/sys/kernel/config"),
    ("debugfs", "/sys/kernel/debug"),
    ("securityfs", "/sys/kernel/security"),
    ("tracefs", "/sys/kernel/tracing"),
];

nix::ioctl_write_ptr_bad!(set_interface_flags, SIOCSIFFLAGS, libc::ifreq);

/// Errors are ignored, so that a kernel without networking or one of the filesystems still boots.
pub(crate) fn complete(_: &InGuest) {
    let _ = fs::create_dir(QUEUES);
    for (kind, folder) in PSEUDO_FILESYSTEMS {
        let _ = mount(Some(kind), folder, Some(kind), MsFlags::empty(), None::<&str>);
    }
    let _ = raise_loopback();
}

/// The kernel gives the interface its addresses as it comes up.
fn raise_loopback() -> io::Result<()> {
    let any = socket(AddressFamily::Inet, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?;
    let mut name = [0; libc::IFNAMSIZ];
    name[..2].copy_from_slice(&b"lo".map(u8::cast_signed));
    let flags = libc::__c_anonymous_ifr_ifru { ifru_flags: IFF_UP as libc::c_short };
    // SAFETY: the descriptor is open, and the request outlives the call.
    unsafe {
        set_interface_flags(any.as_raw_fd(), &libc::ifreq { ifr_name: name, ifr_ifru: flags })
    }?;
    Ok(())
}

/// Unmounts each pseudo-filesystem that `script` mounts itself, as it had to in the first releases.
/// Linux refuses to mount one twice in the same place.
pub(crate) fn make_way_for(script: &str) {
    for (_, folder) in PSEUDO_FILESYSTEMS.into_iter().filter(|it| is_mounted_by(script, *it)) {
        let _ = umount2(folder, MntFlags::MNT_DETACH);
    }
}

fn is_mounted_by(script: &str, (kind, folder): (&str, &str)) -> bool {
    script.lines().filter(|line| !line.trim_start().starts_with('#')).any(|line| {
        let words: Vec<_> = line.split([' ', '\t', ';', '"', '\'']).collect();
        let has = |wanted| words.iter().any(|word| word.trim_end_matches('/') == wanted);
        has("mount") && has(folder) && words.windows(2).any(|pair| pair == ["-t", kind])
    })
}
