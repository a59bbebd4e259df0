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

pub(crate) fn device_arguments(attach: Attach, socket: &Path) -> [OsString; 4] {
    // Two drives never share a socket, whatever their names.
    let id = format!("smr{:012x}", Seed(0).named(&format!("{socket:?}")).0 >> 16);
    let mut chardev = format!("socket,id={id},path=").into_bytes();
    for &byte in socket.as_os_str().as_bytes() {
        chardev.push(byte);
        if byte == b',' {
            chardev.push(byte);
        }
    }
    // One queue keeps the requests of all CPUs in one order, as on a real drive's link.
    let device = match attach {
        Attach::Blk => format!("vhost-user-blk-pci,chardev={id},num-queues=1"),
        Attach::Scsi => format!("vhost-user-scsi-pci,chardev={id},num_queues=1"),
    };
    ["-chardev".into(), OsString::from_vec(chardev), "-device".into(), device.into()]
}

/// A `<domain>` that holds only what the drive adds to a guest's.
pub(crate) fn libvirt_xml(attach: Attach, sockets: &[PathBuf]) -> String {
    let mut xml = String::from(match attach {
        Attach::Blk => "<domain type='qemu'>\n",
        Attach::Scsi => {
            "<domain type='qemu' xmlns:qemu='http://libvirt.org/schemas/domain/qemu/1.0'>\n"
        }
    });
    xml += "  <memoryBacking>\n    <source type='memfd'/>\n    <access mode='shared'/>\n  \
            </memoryBacking>\n";
    match attach {
        Attach::Blk => {
            xml += "  <devices>\n";
            for (socket, target) in sockets.iter().zip(["vdx", "vdy"]) {
                let path = escaped(&socket.to_string_lossy());
                xml += &format!(
                    "    <disk type='vhostuser' device='disk'>\n      \
                     <driver name='qemu' type='raw' queues='1'/>\n      \
                     <source type='unix' path='{path}'/>\n      \
                     <target dev='{target}' bus='virtio'/>\n    </disk>\n"
                );
            }
            xml += "  </devices>\n";
        }
        // libvirt has no element for vhost-user-scsi. It fills PCI slots from the bottom, without
        // a look at these arguments, so the controller needs a slot out of its way.
        Attach::Scsi => {
            xml += "  <qemu:commandline>\n";
            for socket in sockets {
                let mut arguments = device_arguments(attach, socket);
                arguments[3].push(",addr=0x18");
                for argument in arguments {
                    let value = escaped(&argument.to_string_lossy());
                    xml += &format!("    <qemu:arg value='{value}'/>\n");
                }
            }
            xml += "  </qemu:commandline>\n";
        }
    }
    xml + "</domain>\n"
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
        let [_, chardev, ..] = device_arguments(Attach::Blk, &socket);
        assert!(chardev.to_str().unwrap().ends_with(",path=/a,,b/it's <&>"));
        let sockets = [socket];
        let xml = libvirt_xml(Attach::Blk, &sockets);
        assert!(xml.contains("path='/a,b/it&#39;s &#60;&#38;&#62;'"), "{xml}");
        let xml = libvirt_xml(Attach::Scsi, &sockets);
        assert!(xml.contains("path=/a,,b/it&#39;s &#60;&#38;&#62;'"), "{xml}");
    }
}
