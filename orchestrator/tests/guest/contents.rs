//! What a step finds in its guest.

use std::fs;

use crate::harness::{passes, run, run_in};
use crate::lab::Lab;

#[test]
fn a_guest_has_the_shares_tools_and_modules_asked_for_and_no_network() {
    let lab = Lab::new();
    lab.file("a folder, with a comma/note", "shared\n");
    lab.program("greet", "#!/usr/bin/env bash\nwords=(hello there); echo \"${words[1]}\"\n");
    let scenario = r#"
drives:
  main: {kind: conventional, capacity: 64MiB}
guest:
  append: answer=42
  modules: [brd rd_nr=3, f2fs]
  tools: [dd, ./greet, mkfs.f2fs]
  share: {/data/in: "a folder, with a comma"}
steps:
  - run: |
      grep -qx shared /data/in/note
      if touch /data/in/new; then exit 1; fi
      umount /data/in && mount -t 9p -o trans=virtio,rw share0 /data/in
      if touch /data/in/new; then exit 1; fi
  - run: |
      dd --version | grep -q coreutils
      sh -c 'dd --version' | grep -q coreutils
      echo --version | xargs timeout 600 env dd | grep -q coreutils
      [ "$(greet)" = there ]
      smrlab --version
  - run: |
      [ "$(echo /dev/ram*)" = "/dev/ram0 /dev/ram1 /dev/ram2" ]
      rmmod brd && modprobe brd rd_nr=1
      [ "$(echo /dev/ram*)" = /dev/ram0 ]
      mkfs.f2fs -q "$DRIVE" && mount -t f2fs "$DRIVE" "$MNT"
  - run: |
      grep -q answer=42 /proc/cmdline
      [ "$(ls /sys/class/net)" = lo ]
      # PCI class 0200 is an Ethernet card, with or without a driver.
      if grep ^0x0200 /sys/bus/pci/devices/*/class; then exit 1; fi
"#;
    let results = run_in(lab, scenario).passed();
    assert!(!results.lab.path("a folder, with a comma/new").exists());
    assert_eq!(results.runs[0]["accelerator"], "tcg");
}

#[test]
fn the_smallest_guest_boots_and_has_what_programs_expect_of_linux() {
    let lab = Lab::new();
    // Fedora's busybox has such a `sync`.
    lab.program("sync", "#!/bin/sh\n");
    let scenario = r#"
drives:
  main: {kind: caveat-scriptor, capacity: 64MiB}
guest:
  memory: 128MiB
  modules: [tcp_cubic initial_ssthresh=77 hystart=0, f2fs]
  tools: [modprobe, ./sync, perl]
steps:
  - run: |
      cd /sys/module/tcp_cubic/parameters && [ "$(cat initial_ssthresh hystart | xargs)" = "77 0" ]
      ping -c 1 localhost && ping -c 1 "$(hostname)"
      for kind in cgroup2 configfs debugfs mqueue tracefs; do grep -w $kind /proc/mounts; done
      modprobe --version | grep kmod
      modprobe -r f2fs && modprobe fs-f2fs && modprobe virtio_pci && grep f2fs /proc/filesystems
  - run: mount -t debugfs none /sys/kernel/debug && ls /sys/kernel/debug/block
  - mkfs
  - mount
  - run: echo durable > "$MNT/file" && sync
  - power_cut
  - mount
  - run: grep -x durable "$MNT/file"
"#;
    let warnings = run_in(lab, scenario).passed().runs[0]["warnings"].to_string();
    assert!(warnings.contains("`perl` without") && warnings.contains("root: host"), "{warnings}");
}

#[test]
fn four_cpus_do_io_on_many_drives_whose_long_names_differ_only_at_the_end() {
    let results = passes(
        r#"
drives:
  a-name-longer-than-any-serial-1: {kind: conventional, capacity: 17MiB}
  a-name-longer-than-any-serial-2: {kind: conventional, capacity: 18MiB}
  a-name-longer-than-any-serial-3: {kind: conventional, capacity: 19MiB, attach: scsi}
  disk: {kind: conventional, capacity: 20MiB, count: 14}
guest: {cpus: 4}
steps:
  - id: io
    run: |
      mib() { echo $(($(blockdev --getsize64 "$1") >> 20)); }
      [ "$DRIVE" = "$DRIVE_A_NAME_LONGER_THAN_ANY_SERIAL_1" ]
      [ "$(nproc)" = 4 ]
      cpu=0
      for drive in "$DRIVE" "$DRIVE_A_NAME_LONGER_THAN_ANY_SERIAL_2" \
                   "$DRIVE_A_NAME_LONGER_THAN_ANY_SERIAL_3" "$DRIVE_DISK13"; do
        [ "$(mib "$drive")" = $((17 + cpu)) ]
        taskset $((1 << cpu)) dd if=/dev/zero of="$drive" bs=4096 count=1 oflag=direct
        cpu=$((cpu + 1))
      done
"#,
    );
    assert_eq!(results.metric("io.drive.bytes_written"), 4.0 * 4096.0);
}

#[test]
fn output_and_kept_files_arrive_and_a_power_cut_loses_only_what_was_not_flushed() {
    let results = passes(
        r#"
drives:
  main: {kind: conventional, capacity: 64MiB, write_cache: true}
  locked: {kind: conventional, capacity: 64MiB, read_only: true}
steps:
  - run: |
      echo to-stdout; echo to-stderr >&2
      (while sleep 1; do echo from-the-background; done) &
      echo $! > /tmp/background
      mkdir "$OUT/logs" && echo before > "$OUT/logs/boots"
      ln -s /etc/passwd "$OUT/link"
      seq 100000 > "$OUT/numbers"
  - run: |
      kill -0 "$(cat /tmp/background)"
      sync "$DRIVE_LOCKED"
      if dd if=/dev/zero of="$DRIVE_LOCKED" bs=4096 count=1 oflag=direct; then exit 1; fi
      echo flushed | dd of="$DRIVE" bs=4096 conv=sync,fsync oflag=direct
      echo cached | dd of="$DRIVE" bs=4096 seek=9000 conv=sync oflag=direct
  - power_cut
  - run: |
      [ ! -e /tmp/background ]
      echo after >> "$OUT/logs/boots"
      seq 100000 | cmp - "$OUT/numbers"
      rm "$OUT/numbers"
      dd if="$DRIVE" bs=4096 count=1 | grep -q flushed
      dd if="$DRIVE" bs=4096 skip=9000 count=1 | cmp -n 4096 - /dev/zero
"#,
    );
    let output = results.read("output.log");
    assert!(output.contains("to-stdout\nto-stderr\n"), "{output}");
    assert!(output.contains("$OUT/link is not kept"), "{output}");
    assert_eq!(results.read("out/logs/boots"), "before\nafter\n");
    assert_eq!(fs::read_dir(results.path("out")).unwrap().count(), 1);
}

#[test]
fn any_user_can_use_the_mount_and_sync_commits_it() {
    passes(
        r#"
drives:
  main: {kind: caveat-scriptor, capacity: 64MiB}
steps:
  - mkfs
  - mount
  - run: |
      mkdir -m 777 "$MNT/open"
      if su nobody -c 'touch "$MNT/refused"'; then exit 1; fi
      su nobody -c 'echo mine > "$MNT/open/file" && sync'
  - power_cut
  - mount
  - run: |
      grep -qx mine "$MNT/open/file"
      [ "$(stat -c %U "$MNT/open/file")" = nobody ]
"#,
    );
}

#[test]
fn a_wrong_module_or_parameter_is_bad_input() {
    let scenario = |rest| format!("steps: [run: 'true']\n{rest}");
    run(&scenario("drives: {main: {kind: conventional}}\nguest: {modules: [brtfs]}")).ended(
        2,
        "error",
        "no module `brtfs`; did you mean `btrfs`?",
    );
    run(&scenario("drives: {main: {kind: conventional}}\nguest: {modules: [brd rd_nr=many]}"))
        .ended(2, "error", "`many' invalid for parameter `rd_nr'");
    run(&scenario("guest: {modules: [tcp_cubic hystart=maybe]}")).ended(
        2,
        "error",
        "`maybe' invalid for parameter `tcp_cubic.hystart'",
    );
}
