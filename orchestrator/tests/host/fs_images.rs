//! `smrlab fs` on drive images. Mounting needs FUSE, so the guests' tests do that.

use std::fs;

use smrlab_drive::{Drive, DriveSet};
use smrlab_fs::{Access, Filesystem, Ino, MountOptions};
use smrlab_scsi::Client;
use smrlab_units::Lba;

use crate::lab::{Lab, Ran};

const SHINGLED: &str = "--kind caveat-scriptor --capacity 64MiB";
const ZONED: &str = "--kind host-managed --capacity 64MiB --zone-size 1MiB --conventional-zones 4";

fn smrlab(lab: &Lab, command: &str) -> Ran {
    lab.smrlab(&command.split(' ').collect::<Vec<_>>())
}

fn lab_with(drive: &str) -> Lab {
    let lab = Lab::new();
    smrlab(&lab, &format!("drive create d.img {drive}")).expect(0);
    lab
}

fn with_drive(lab: &Lab, work: impl FnOnce(Client)) {
    let drive_set = DriveSet::new(vec![Drive::open(&lab.path("d.img")).unwrap()]);
    work(Client::connect(drive_set.drive(0)).unwrap());
    drive_set.close().unwrap();
}

#[test]
fn mkfs_keeps_its_options_and_erases_nothing_unasked() {
    for drive in [SHINGLED, ZONED, "--capacity 64MiB"] {
        let lab = lab_with(drive);
        smrlab(&lab, "fs info d.img").expect(2).says("make one with mkfs");
        smrlab(&lab, "fs mkfs d.img --cleaner oldest --set cleaning=partial").expect(0);
        smrlab(&lab, "fs mkfs d.img").expect(2).says("--force");
        let image = fs::read(lab.path("d.img")).unwrap();
        let options = &smrlab(&lab, "fs info d.img --json").expect(0).json()["options"];
        assert_eq!([&options["cleaner"], &options["cleaning"]], ["oldest", "partial"]);
        smrlab(&lab, "fs fsck d.img").expect(0).says("0 problems");
        assert!(fs::read(lab.path("d.img")).unwrap() == image, "looking changed the image");

        with_drive(&lab, |mut drive| drive.write(Lba(0), &[0xeb; 32 << 10]).unwrap());
        smrlab(&lab, "fs mkfs d.img").expect(2).says("--force");
        smrlab(&lab, "fs mkfs d.img --force").expect(0).says("greedy");
    }
}

#[test]
fn fsck_names_the_file_that_a_stray_write_damaged() {
    let lab = lab_with(SHINGLED);
    smrlab(&lab, "fs mkfs d.img").expect(0);
    with_drive(&lab, |drive| {
        let mut fs = Filesystem::mount(drive, &MountOptions::default()).unwrap();
        let file = fs.create(Ino::ROOT, b"letter\x1b", Access::mode(0o644)).unwrap();
        fs.write(file.ino, 0, &[1; 40 << 12]).unwrap();
        fs.unmount().unwrap();
    });
    with_drive(&lab, |mut drive| drive.write(Lba(4096), &[1; 4096]).unwrap());
    smrlab(&lab, "fs fsck d.img").expect(1).says("/letter\\u{1b}: ");
    assert_eq!(smrlab(&lab, "fs fsck d.img --json").expect(1).json()["files"], 1);
    let dump = smrlab(&lab, "fs info d.img --dump").expect(0).stdout;
    let rows: Vec<_> = dump.lines().map(|row| row.split_whitespace().collect::<Vec<_>>()).collect();
    assert_eq!(rows[1], ["damaged", "4103", "4112", "10"]);
    assert_eq!(rows[2], ["free", "4136", "16383", "12248"]);
}

#[test]
fn the_root_belongs_to_its_maker_or_to_the_owner_that_is_named() {
    let own = (nix::unistd::geteuid().as_raw(), nix::unistd::getegid().as_raw());
    let lab = lab_with(SHINGLED);
    for (flags, owner) in [
        ("", own),
        (" --owner root", (0, 0)),
        (" --owner 71:72", (71, 72)),
        (" --set owner=5:6", (5, 6)),
    ] {
        smrlab(&lab, &format!("fs mkfs d.img --force{flags}")).expect(0);
        with_drive(&lab, |drive| {
            let mut fs = Filesystem::mount(drive, &MountOptions::default()).unwrap();
            let root = fs.attributes(Ino::ROOT).unwrap().access;
            assert_eq!((root.uid, root.gid), owner);
        });
    }
}

#[test]
fn wrong_input_is_explained() {
    let lab =
        lab_with("--kind host-managed --capacity 64MiB --zone-size 1MiB --conventional-zones 0");
    lab.file("notes.txt", "not a drive");
    for (command, words) in [
        ("mkfs d.img", "conventional zone"),
        ("mkfs d.img --allocator bestfit", "best-fit"),
        ("mkfs d.img --set trimm=false", "trimm"),
        ("mkfs d.img --set trim=7", "trim"),
        ("mkfs d.img --owner no-such-person", "no user"),
        ("mkfs d.img --set trim", "KEY=VALUE"),
        ("mkfs d.img --set trim=", "`trim` needs a value"),
        ("mkfs d.img --logs single --set logs=single", "twice"),
        ("mkfs notes.txt --force", "notes.txt"),
        ("fsck missing.img", "missing.img"),
        ("mount d.img notes.txt", "not a folder"),
    ] {
        smrlab(&lab, &format!("fs {command}")).expect(2).says(words);
    }
    assert_eq!(lab.read("notes.txt"), "not a drive");
}

#[test]
fn scrub_repairs_a_coded_file_and_names_one_that_is_lost() {
    let lab = lab_with("--capacity 64MiB");
    smrlab(&lab, "fs mkfs d.img --protect immutable-a --codeword 100 --set failure_rate=1e-3")
        .expect(0);
    let mut first = Lba(0);
    with_drive(&lab, |drive| {
        let mut fs = Filesystem::mount(drive, &MountOptions::default()).unwrap();
        first = fs.space_map().unwrap().free[0].start;
        let file = fs.create(Ino::ROOT, b"film", Access::mode(0o644)).unwrap();
        fs.write(file.ino, 0, &vec![1; 200 << 12]).unwrap();
        fs.unmount().unwrap();
    });
    with_drive(&lab, |mut drive| drive.write(first, &[2; 2 << 12]).unwrap());
    smrlab(&lab, "fs scrub d.img").expect(0).says("Repaired: 2 sectors");
    assert_eq!(smrlab(&lab, "fs scrub d.img --json").expect(0).json()["repaired_sectors"], 0);
    with_drive(&lab, |mut drive| drive.write(Lba(first.0 + 100), &[2; 5 << 12]).unwrap());
    smrlab(&lab, "fs scrub d.img").expect(1).says("/film: 5 of its sectors cannot be rebuilt");
}
