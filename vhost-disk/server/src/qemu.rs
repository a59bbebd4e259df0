//! What to tell QEMU or libvirt about a served drive.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use smrlab_units::{Bytes, Seed};

use crate::Attach;

/// The QEMU arguments for `memory` of guest RAM, shared so that a server can reach it.
pub fn shared_memory_arguments(memory: Bytes) -> Vec<OsString> {
    let size = format!("{}M", memory.0.div_ceil(Bytes::mib(1).0));
    let object = format!("memory-backend-memfd,id=smrlab-ram,size={size},share=on");
    ["-m", &size, "-object", &object, "-machine", "memory-backend=smrlab-ram"]
        .map(OsString::from)
        .into()
}

/// A release of QEMU, as far as it decides the arguments.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct QemuVersion {
    major: u32,
    minor: u32,
}

impl QemuVersion {
    /// Stands for the latest release.
    pub const NEWEST: Self = Self { major: u32::MAX, minor: 0 };
    const RECONNECTS_SCSI: Self = Self { major: 8, minor: 2 };
    const HAS_RECONNECT_MS: Self = Self { major: 9, minor: 2 };

    /// Reads a release such as `7.2.19`.
    pub fn parse(release: &str) -> Option<Self> {
        let mut numbers = release.split(|it: char| !it.is_ascii_digit()).map(str::parse);
        Some(Self { major: numbers.next()?.ok()?, minor: numbers.next()?.ok()? })
    }

    /// The option that makes this QEMU wait for the next server, if it can with such a device.
    pub fn reconnect_option(self, attach: Attach) -> Option<&'static str> {
        match attach {
            Attach::Scsi if self < Self::RECONNECTS_SCSI => None,
            _ if self < Self::HAS_RECONNECT_MS => Some("reconnect=1"),
            _ => Some("reconnect-ms=1000"),
        }
    }
}

/// Two drives never share a socket, whatever their names. So servers that know nothing of each
/// other make their ids and targets from this.
fn hash_of(socket: &Path) -> u64 {
    Seed(0).named(&format!("{socket:?}")).0
}

fn chardev_id(socket: &Path) -> String {
    format!("smr{:012x}", hash_of(socket) >> 16)
}

/// libvirt reads the letters as a number, and six are the most that always fit its `int`. The name
/// only orders the disks; the guest chooses its own.
fn target_name(socket: &Path) -> String {
    let letter = |place| char::from(b'a' + (hash_of(socket) / 26_u64.pow(place) % 26) as u8);
    "vd".chars().chain((0..6).map(letter)).collect()
}

/// A name under `/proc` ends with its server, and may then come to mean another process's file.
fn outlasts_its_server(socket: &Path) -> bool {
    !socket.starts_with("/proc")
}

fn chardev(attach: Attach, socket: &Path, qemu: Option<QemuVersion>) -> OsString {
    let reconnect = qemu.filter(|_| outlasts_its_server(socket));
    let reconnect = reconnect.and_then(|qemu| qemu.reconnect_option(attach));
    let reconnect = reconnect.map(|option| format!("{option},")).unwrap_or_default();
    let mut chardev = format!("socket,id={},{reconnect}path=", chardev_id(socket)).into_bytes();
    for &byte in socket.as_os_str().as_bytes() {
        chardev.push(byte);
        if byte == b',' {
            chardev.push(byte);
        }
    }
    OsString::from_vec(chardev)
}

/// Without a version there is no reconnect option, and every QEMU takes the arguments.
pub(crate) fn device_arguments(
    attach: Attach,
    socket: &Path,
    qemu: Option<QemuVersion>,
) -> [OsString; 4] {
    let id = chardev_id(socket);
    // One queue keeps the requests of all CPUs in one order, as on a real drive's link.
    let device = match attach {
        Attach::Blk => format!("vhost-user-blk-pci,chardev={id},num-queues=1"),
        Attach::Scsi => format!("vhost-user-scsi-pci,chardev={id},num_queues=1"),
    };
    ["-chardev".into(), chardev(attach, socket, qemu), "-device".into(), device.into()]
}

/// A `<domain>` that holds only what the drive adds to a guest's.
pub(crate) fn libvirt_xml(
    attach: Attach,
    sockets: &[PathBuf],
    qemu: Option<QemuVersion>,
) -> String {
    let (namespace, element, content): (_, _, String) = match attach {
        Attach::Blk => ("", "devices", sockets.iter().map(|it| disk_xml(it)).collect()),
        Attach::Scsi => (
            " xmlns:qemu='http://libvirt.org/schemas/domain/qemu/1.0'",
            "qemu:commandline",
            sockets.iter().map(|it| controller_xml(it, qemu)).collect(),
        ),
    };
    format!(
        "<domain type='qemu'{namespace}>\n  \
         <memoryBacking>\n    <source type='memfd'/>\n    <access mode='shared'/>\n  \
         </memoryBacking>\n  <{element}>\n{content}  </{element}>\n</domain>\n"
    )
}

/// libvirt gives the disk a PCI slot, and spells the reconnect option for its own QEMU.
fn disk_xml(socket: &Path) -> String {
    let (path, target) = (escaped(&socket.to_string_lossy()), target_name(socket));
    let reconnect = if outlasts_its_server(socket) { "'yes' timeout='1'" } else { "'no'" };
    format!(
        "    <disk type='vhostuser' device='disk'>\n      \
         <driver name='qemu' type='raw' queues='1'/>\n      \
         <source type='unix' path='{path}'>\n        \
         <reconnect enabled={reconnect}/>\n      </source>\n      \
         <target dev='{target}' bus='virtio'/>\n    </disk>\n"
    )
}

/// libvirt has no element for vhost-user-scsi, and gives out PCI slots without a look at these
/// arguments. QEMU creates the devices that are written in JSON last and in order, so this one
/// comes after all of libvirt's, and takes a slot that they have left free.
fn controller_xml(socket: &Path, qemu: Option<QemuVersion>) -> String {
    let id = chardev_id(socket);
    let device = format!(r#"{{"driver":"vhost-user-scsi-pci","chardev":"{id}","num_queues":1}}"#);
    let chardev = chardev(Attach::Scsi, socket, qemu);
    let arguments = ["-chardev", &chardev.to_string_lossy(), "-device", &device];
    arguments.map(|it| format!("    <qemu:arg value='{}'/>\n", escaped(it))).concat()
}

/// For an attribute in single quotes, where a parser would turn bare tabs and line ends to spaces.
fn escaped(text: &str) -> String {
    let escape = |character| match character {
        '&' | '<' | '>' | '\'' | '\t' | '\n' | '\r' => format!("&#{};", u32::from(character)),
        _ => character.to_string(),
    };
    text.chars().map(escape).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comma_in_a_path_is_doubled_for_qemu_only() {
        let socket = PathBuf::from("/a,b/it's <&>");
        let [_, chardev, ..] = device_arguments(Attach::Blk, &socket, None);
        assert!(chardev.to_str().unwrap().ends_with(",path=/a,,b/it's <&>"));
        let sockets = [socket];
        let xml = libvirt_xml(Attach::Blk, &sockets, None);
        assert!(xml.contains("path='/a,b/it&#39;s &#60;&#38;&#62;'"), "{xml}");
        let xml = libvirt_xml(Attach::Scsi, &sockets, None);
        assert!(xml.contains("path=/a,,b/it&#39;s &#60;&#38;&#62;'"), "{xml}");
    }

    #[test]
    fn each_qemu_gets_the_reconnect_option_that_it_takes() {
        let (old, new) = (Some("reconnect=1"), Some("reconnect-ms=1000"));
        for (release, expected) in [
            ("7.2.22", [old, None]),
            ("8.1.5", [old, None]),
            ("8.2.0", [old, old]),
            ("9.1.3", [old, old]),
            ("9.2.0-rc1", [new, new]),
            ("10.0.2", [new, new]),
        ] {
            let qemu = QemuVersion::parse(release).unwrap();
            let options = [Attach::Blk, Attach::Scsi].map(|attach| qemu.reconnect_option(attach));
            assert_eq!(options, expected, "{release}");
        }
        assert_eq!(["", "9", "new"].map(QemuVersion::parse), [None; 3]);
    }

    #[test]
    fn an_address_that_ends_with_the_server_is_not_reconnected() {
        let socket = Path::new("/proc/7/fd/5");
        let chardev = chardev(Attach::Blk, socket, Some(QemuVersion::NEWEST));
        assert!(!chardev.to_str().unwrap().contains("reconnect"));
        assert!(disk_xml(socket).contains("<reconnect enabled='no'/>"));
    }

    #[test]
    fn a_thousand_drives_have_targets_and_ids_of_their_own() {
        let sockets = (0..1000).flat_map(|n| ["", ".port"].map(|it| format!("/srv/{n}.sock{it}")));
        let names = sockets.flat_map(|it| [target_name(it.as_ref()), chardev_id(it.as_ref())]);
        assert_eq!(names.collect::<std::collections::HashSet<_>>().len(), 4000);
    }
}
