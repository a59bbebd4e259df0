//! A guest whose files are the host's, or those of a folder.

use std::fs;

use crate::harness::{passes, run_in};
use crate::lab::Lab;

/// Shell commands that try to change `victim/`, at `$1` in the export `$2`, without the overlay.
const TAMPER: &str = r#"
      tamper() {
        mkdir -p /tmp/raw && mount -t 9p -o trans=virtio,rw "$2" /tmp/raw
        cd "/tmp/raw/$1"
        grep -x precious file
        for change in 'echo more >> file' 'touch new' 'rm -f file' 'mv file moved' 'chmod 0 file' \
                      'mkdir folder' 'ln -s file link' 'truncate -s 0 file' 'touch file'; do
          if sh -c "$change" 2> /dev/null; then echo "$change worked"; exit 1; fi
        done
        cd / && umount /tmp/raw
      }"#;

#[track_caller]
fn assert_untouched(victim: &std::path::Path, before: &fs::Metadata) {
    use std::os::unix::fs::MetadataExt;
    let changed = |it: &fs::Metadata| (it.ctime(), it.ctime_nsec());
    assert_eq!(fs::read_dir(victim).unwrap().count(), 1);
    assert_eq!(fs::read_to_string(victim.join("file")).unwrap(), "precious\n");
    assert_eq!(changed(&victim.join("file").metadata().unwrap()), changed(before));
}

#[test]
fn the_hosts_programs_run_with_modules_and_udev_and_cannot_change_the_host() {
    // The host's /tmp is not part of the root.
    let victim = tempfile::tempdir_in("/var/tmp").unwrap();
    fs::write(victim.path().join("file"), "precious\n").unwrap();
    let before = victim.path().join("file").metadata().unwrap();
    let (folder, in_var) = (victim.path().display(), victim.path().strip_prefix("/var").unwrap());
    let in_var = in_var.display();
    let results = passes(&format!(
        r#"
drives:
  main: {{kind: conventional, capacity: 64MiB}}
guest: {{root: host}}
steps:
  - run: |
      {TAMPER}
      /usr/bin/python3 -ISc 'import _socket; _socket.socket().bind(("localhost", 0))'
      grep -q ^CONFIG_BLOCK=y "/boot/config-$(uname -r)"
      [ -n "$(ls /dev/disk/by-id)" ]
      # Opening the control device loads device-mapper, and the command waits for udev.
      dmsetup create zeros --table '0 8 zero' && [ -L /dev/mapper/zeros ] && dmsetup remove zeros

      echo changed > {folder}/file && touch {folder}/new && mv {folder} {folder}-moved
      grep -x changed {folder}-moved/file
      tags=$(tr '\0' '\n' < /.smrlab/etc/smrlab/exports | nl -v 0 -w 1)
      if echo "$tags" | grep -Ew '/|/(proc|sys|dev|run|tmp)'; then exit 1; fi
      umount -l /var /.smrlab/layers/"$(echo "$tags" | sed -n 's|\t/var$||p')"/lower0
      tamper {in_var} root"$(echo "$tags" | sed -n 's|\t/var$||p')"
  - mkfs
  - mount
  - id: probed
    run: su nobody -s /bin/sh -c sync && smrlab mark mounted
"#
    ));
    assert_eq!(results.metric("probed.drive.reads"), 0.0, "udev has read the drive again");
    assert_untouched(victim.path(), &before);
}

#[test]
fn a_folder_needs_no_shell_or_library_and_each_crash_state_gets_it_fresh() {
    let lab = Lab::new();
    lab.file("root/usr/share/victim/file", "precious\n").file("data/victim/file", "precious\n");
    let victims = ["root/usr/share/victim", "data/victim"].map(|it| lab.path(it));
    let before = victims.clone().map(|victim| victim.join("file").metadata().unwrap());
    let scenario = format!(
        r#"
drives:
  main: {{kind: caveat-scriptor, capacity: 64MiB}}
guest: {{root: root, tools: [sqlite3], share: {{/data: data}}}}
steps:
  - run: /.smrlab/usr/lib/smrlab/busybox modprobe brd && [ -b /dev/ram0 ]
  - power_cut
  - mkfs
  - mount
  - explore_crashes:
      states: 4
      during:
        - run: for n in 1 2; do echo $n > "$MNT/$n" && /usr/local/bin/sync && smrlab mark $n; done
      check:
        - mount
        - run: |
            for n in $MARKS; do read -r text < "$MNT/$n" && [ "$text" = $n ]; done
            for file in /usr/share/victim/file /data/victim/file; do
              read -r text < $file && [ "$text" = precious ]
              echo changed > $file
            done
            read -r boot < /proc/sys/kernel/random/boot_id && echo "$boot" >> "$OUT/boots"
  - run: |
      {TAMPER}
      [ "$(sqlite3 :memory: 'select 6 * 7')" = 42 ] && [ ! -e /etc/os-release ]
      /.smrlab/usr/lib/smrlab/busybox --install -s /bin
      umount -l /data /.smrlab/layers/2/lower0
      tamper victim share0
"#
    );
    let results = run_in(lab, &scenario).passed();
    let boots = results.read("out/boots");
    let boots: Vec<_> = boots.lines().collect();
    assert!(boots.len() >= 4 && boots.iter().all(|boot| *boot == boots[0]), "{boots:?}");
    victims.iter().zip(&before).for_each(|(victim, before)| assert_untouched(victim, before));
}
