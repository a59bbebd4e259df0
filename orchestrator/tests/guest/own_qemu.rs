//! `smrlab drive serve`, attached by the arguments that it prints to a QEMU that knows nothing of it.

use std::os::unix::net::UnixStream;
use std::process::Child;

use nix::sys::signal::Signal;
use serde_json::Value;
use smrlab_scenario::shell::quote;

use crate::harness::{Results, command};
use crate::lab::{Lab, Ran};
use crate::serving::Serving;

/// The scenario's own two drives only bring the drivers in.
const TWO_GUESTS: &str = r#"
drives: {a: {capacity: 64MiB, attach: blk}, b: {capacity: 64MiB, attach: scsi}}
guest: {tools: [blkzone]}
steps:
  - run: &find |
      until
        plain=$(grep -lx smrdisk-plain /sys/block/vd*/serial | cut -d/ -f4) && [ -b /dev/$plain ] &&
        zoned=$(grep -lx host-managed /sys/block/sd*/queue/zoned | cut -d/ -f4) && [ -b /dev/$zoned ]
      do sleep 0.1; done
      ln -s $plain /dev/plain
      ln -s $zoned /dev/zoned
  - run: |
      head -c 8192 /dev/urandom > $OUT/data
      dd if=$OUT/data of=/dev/plain bs=4k oflag=direct
      dd if=$OUT/data of=/dev/zoned bs=4k oflag=direct seek=1024
  - power_cut
  - run: *find
  - run: |
      dd if=/dev/plain bs=4k count=2 | cmp - $OUT/data
      dd if=/dev/zoned bs=4k count=2 skip=1024 | cmp - $OUT/data
      blkzone report -o 8192 -c 1 /dev/zoned | grep 'wptr 0x000010'
"#;

/// One of the lists of arguments that a server has printed with `--json`.
fn printed_arguments(serving: &Serving, key: &str) -> Vec<String> {
    let mut printed: Value = serde_json::from_str(&serving.printed).unwrap();
    serde_json::from_value(printed[key].take()).unwrap()
}

/// Starts `smrlab run`, with a QEMU that also has the drives of `servers`.
pub fn run_with(lab: &Lab, servers: &[&Serving], scenario: &str) -> Child {
    let arguments = servers.iter().flat_map(|it| printed_arguments(it, "qemu_drive_arguments"));
    let arguments: String = arguments.map(|it| format!(" {}", quote(&it))).collect();
    let wrapper = format!(
        "#!/bin/sh\ncase $1 in -version|--version) ;; *) set -- \"$@\"{arguments};; esac\n\
         exec qemu-system-x86_64 \"$@\"\n"
    );
    lab.program("qemu", wrapper);
    command(lab, scenario).env("SMRLAB_QEMU", lab.path("qemu")).spawn().unwrap()
}

/// Has QEMU create the devices of `arguments`, list its PCI slots and quit. No guest runs.
pub fn create_devices(lab: &Lab, serving: &Serving, arguments: &[String]) -> Ran {
    let script = r#"printf 'info pci\nquit\n' | timeout -s KILL 300 qemu-system-x86_64 \
        -accel tcg -S -nodefaults -display none -monitor stdio "$@""#;
    let mut shell = lab.command("sh");
    shell.args(["-c", script, "sh"]).args(printed_arguments(serving, "qemu_memory_arguments"));
    shell.args(arguments).output().unwrap().into()
}

#[test]
fn a_second_qemu_is_refused_and_ends() {
    let lab = Lab::new();
    lab.smrlab(&["drive", "create", "image", "--capacity", "64MiB"]).expect(0);
    let serving = Serving::start(&lab, &["image", "--socket", "socket", "--json"]);
    let arguments = printed_arguments(&serving, "qemu_drive_arguments");
    let first = UnixStream::connect(lab.path("socket")).unwrap();
    create_devices(&lab, &serving, &arguments).expect(1);
    let messages = Serving::messages(&lab);
    let holder = format!("process {} is using the drive", std::process::id());
    assert!(messages.contains("refused a second client") && messages.contains(&holder));
    drop(first);
    create_devices(&lab, &serving, &arguments).expect(0);
}

#[test]
fn a_server_outlives_its_guest_and_takes_the_next() {
    let lab = Lab::new();
    let zoned = "--kind host-managed --zone-size 4MiB --conventional-zones 1";
    let servers = [("plain", "blk", ""), ("zoned", "scsi", zoned)].map(|(name, attach, keys)| {
        let create = format!("drive create {name} --capacity 64MiB {keys}");
        lab.smrlab(&create.split_whitespace().collect::<Vec<_>>()).expect(0);
        let socket = format!("{name}.sock");
        Serving::start(&lab, &[name, "--socket", &socket, "--attach", attach, "--json"])
    });
    let smrlab = run_with(&lab, &servers.each_ref(), TWO_GUESTS);
    let results = Results::of(lab, smrlab).passed();
    assert_eq!(servers.map(|serving| serving.end_with(Signal::SIGTERM)), [Some(0); 2]);
    let info = results.lab.smrlab(&["drive", "info", "zoned", "--json"]).expect(0).json();
    assert_eq!((&info["stored"], &info["zone_conditions"]["closed"]), (&8192.into(), &1.into()));
}
