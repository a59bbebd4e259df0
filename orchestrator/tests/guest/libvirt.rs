//! The XML of several drives, each printed by its own server, in one libvirt domain.

use serde_json::Value;

use crate::lab::{Lab, Ran};
use crate::own_qemu::create_devices;
use crate::serving::Serving;

const DRIVES: usize = 8;

/// Serves the drives, and returns what all their XML has inside `element`.
fn serve(lab: &Lab, attach: &str, element: &str) -> (Vec<Serving>, String) {
    let start = |index| {
        let (name, socket) = (format!("{attach}{index}"), format!("{attach}{index}.sock"));
        lab.smrlab(&["drive", "create", &name, "--capacity", "64MiB"]).expect(0);
        Serving::start(lab, &[&name, "--socket", &socket, "--attach", attach, "--json"])
    };
    let servers: Vec<_> = (0..DRIVES).map(start).collect();
    let inside = servers.iter().map(|serving| {
        let printed: Value = serde_json::from_str(&serving.printed).unwrap();
        let xml = printed["libvirt_xml"].as_str().unwrap();
        xml.split(&format!("<{element}>")).nth(1).unwrap().replace("</domain>", "")
    });
    let inside = inside.collect::<String>().replace(&format!("</{element}>"), "");
    (servers, inside)
}

#[test]
fn libvirt_takes_the_disks_and_qemu_finds_each_controller_a_slot() {
    let lab = Lab::new();
    let (_disks, devices) = serve(&lab, "blk", "devices");
    let (controllers, command_line) = serve(&lab, "scsi", "qemu:commandline");
    let domain = format!(
        "<domain type='test' xmlns:qemu='http://libvirt.org/schemas/domain/qemu/1.0'>
           <name>many</name><memory unit='GiB'>1</memory><os><type>hvm</type></os>
           <devices>{devices}</devices><qemu:commandline>{command_line}</qemu:commandline>
         </domain>"
    );
    // The test driver has libvirt's own parser, and needs no daemon.
    let mut virsh = lab.file("domain.xml", domain).command("virsh");
    virsh.args(["-c", "test:///default", "define --validate domain.xml; dumpxml many"]);
    let defined = Ran::from(virsh.output().unwrap()).expect(0).stdout;
    assert_eq!(defined.matches("<reconnect enabled='yes' timeout='1'/>").count(), 2 * DRIVES);

    // libvirt writes its own devices in JSON, in the lowest slots, before the `qemu:arg` values.
    let own = [2, 3].map(|slot| format!(r#"{{"driver":"virtio-rng-pci","addr":"{slot}"}}"#));
    let own = own.into_iter().flat_map(|device| ["-device".to_owned(), device]);
    let added = command_line.split('\'').skip(1).step_by(2).map(str::to_owned);
    let arguments: Vec<_> = own.chain(added).collect();
    for machine in ["pc", "q35"] {
        let arguments = [&["-machine".to_owned(), machine.to_owned()], &arguments[..]].concat();
        let slots = create_devices(&lab, &controllers[0], &arguments).expect(0).stdout;
        assert_eq!(slots.matches("SCSI controller").count(), DRIVES, "{slots}");
    }
}
