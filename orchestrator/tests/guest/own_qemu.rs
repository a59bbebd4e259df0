//! `smrlab drive serve`, attached by the arguments that it prints to a QEMU that knows nothing of it.

use nix::sys::signal::Signal;
use serde_json::Value;
use smrlab_scenario::shell::quote;

use crate::harness::{Results, command};
use crate::lab::Lab;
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

#[test]
fn a_server_outlives_its_guest_and_takes_the_next() {
    let lab = Lab::new();
    let zoned = "--kind host-managed --zone-size 4MiB --conventional-zones 1";
    let mut qemu = String::from("#!/bin/sh\ncase $1 in -version|--version) ;; *) set -- \"$@\"");
    let servers = [("plain", "blk", ""), ("zoned", "scsi", zoned)].map(|(name, attach, keys)| {
        let create = format!("drive create {name} --capacity 64MiB {keys}");
        lab.smrlab(&create.split_whitespace().collect::<Vec<_>>()).expect(0);
        let socket = format!("{name}.sock");
        let serving =
            Serving::start(&lab, &[name, "--socket", &socket, "--attach", attach, "--json"]);
        let printed: Value = serde_json::from_str(&serving.printed).unwrap();
        for argument in printed["qemu_drive_arguments"].as_array().unwrap() {
            qemu += &format!(" {}", quote(argument.as_str().unwrap()));
        }
        serving
    });
    lab.program("qemu", qemu + ";; esac\nexec qemu-system-x86_64 \"$@\"\n");
    let smrlab = command(&lab, TWO_GUESTS).env("SMRLAB_QEMU", lab.path("qemu")).spawn().unwrap();
    let results = Results::of(lab, smrlab).passed();
    assert_eq!(servers.map(|serving| serving.end_with(Signal::SIGTERM)), [Some(0); 2]);
    let info = results.lab.smrlab(&["drive", "info", "zoned", "--json"]).expect(0).json();
    assert_eq!((&info["stored"], &info["zone_conditions"]["closed"]), (&8192.into(), &1.into()));
}
