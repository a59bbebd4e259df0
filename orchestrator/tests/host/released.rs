//! What users stored with a release still opens. Each folder of `tests/released` was made by one
//! release, and never changes.

use std::path::{Path, PathBuf};
use std::{env, fs};

use nix::sys::signal::Signal;
use smrlab_drive::{Drive, DriveSet};
use smrlab_fs::{Access, CLASS_XATTR, Filesystem, Ino, MountOptions, SetXattr};
use smrlab_scsi::Client;
use smrlab_units::Seed;

use crate::disk::Disk;
use crate::lab::{Lab, Ran};
use crate::serving::Serving;

const RELEASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released");

const MANAGED: &str = "--kind drive-managed --track-size 32KiB --band-size 256KiB \
    --media-cache-size 1MiB --translation";
const CLASSES: [&str; 4] = ["none", "immutable-a", "immutable-b", "mutable"];
const CLOCKS: [&str; 2] = ["model", "real"];

const SCENARIO: &str = "
name: kept
runs_on: host
record: true
repeat: 2
drives:
  main: {kind: caveat-scriptor, capacity: 8MiB, unshingled: 2MiB, faults: {soft_failure_rate: 1%}}
steps: [mkfs, mount, write_files: {count: 3, size: 5000B}, power_cut, mount, verify]
";

fn releases() -> Vec<PathBuf> {
    let folders: Vec<_> = fs::read_dir(RELEASES).unwrap().map(|it| it.unwrap().path()).collect();
    assert!(!folders.is_empty());
    folders
}

fn shell(lab: &Lab, script: &str, folder: &Path) {
    let mut shell = lab.command("sh");
    Ran::from(shell.args(["-ec", script, "sh"]).arg(folder).output().unwrap()).expect(0);
}

fn unpacked(release: &Path) -> Lab {
    let lab = Lab::new();
    shell(&lab, r#"tar -xf "$1/stored.tar.xz""#, release);
    lab
}

fn smrlab(lab: &Lab, command: &str) -> Ran {
    lab.smrlab(&command.split_whitespace().collect::<Vec<_>>()).expect(0)
}

fn with_filesystem(image: &Path, work: impl FnOnce(&mut Filesystem)) {
    let drive_set = DriveSet::new(vec![Drive::open(image).unwrap()]);
    let client = Client::connect(drive_set.drive(0)).unwrap();
    let mut filesystem = Filesystem::mount(client, &MountOptions::default()).unwrap();
    work(&mut filesystem);
    filesystem.unmount().unwrap();
    drive_set.close().unwrap();
}

/// The data is repetitive, so that the stored archive is small.
fn content(name: &str) -> Vec<u8> {
    let mut part = [0; 251];
    Seed(1).named(name).fill(&mut part);
    part.repeat(60)
}

fn add_file(filesystem: &mut Filesystem, name: &str, class: &str) -> Ino {
    let file = filesystem.create(Ino::ROOT, name.as_bytes(), Access::mode(0o640)).unwrap().ino;
    filesystem.set_xattr(file, CLASS_XATTR.as_bytes(), class.as_bytes(), SetXattr::Either).unwrap();
    filesystem.write(file, 0, &content(name)).unwrap();
    file
}

fn check_file(filesystem: &mut Filesystem, path: &str, name: &str) {
    let file = filesystem.resolve(Path::new(path)).unwrap();
    let mut data = vec![0; 1 << 16];
    let length = filesystem.read(file, 0, &mut data).unwrap();
    assert!(data[..length] == content(name), "{path} has changed");
}

#[test]
fn images_and_their_filesystems_open_whole_and_take_new_files() {
    for release in releases() {
        let lab = unpacked(&release);
        let images: Vec<_> = fs::read_dir(lab.path("images")).unwrap().collect();
        assert!(images.len() >= 6);
        for image in images.into_iter().map(|entry| entry.unwrap().path()) {
            with_filesystem(&image, |filesystem| {
                CLASSES.iter().for_each(|class| check_file(filesystem, class, class));
                check_file(filesystem, "folder/second name", "mutable");
                let link = filesystem.lookup(Ino::ROOT, b"link").unwrap().ino;
                assert_eq!(filesystem.read_link(link).unwrap(), b"folder");
                assert_eq!(filesystem.xattr(Ino::ROOT, b"user.note").unwrap(), content("note"));
                add_file(filesystem, "later", "immutable-a");
            });
            with_filesystem(&image, |filesystem| check_file(filesystem, "later", "later"));
            lab.smrlab(&["fs", "fsck", image.to_str().unwrap()]).expect(0).says("0 problems");
        }
    }
}

#[test]
fn a_mutable_file_keeps_its_layout_when_part_of_it_is_overwritten() {
    for release in releases() {
        let lab = unpacked(&release);
        let image = lab.path("images/conventional.img");
        with_filesystem(&image, |filesystem| {
            let file = filesystem.resolve(Path::new("mutable")).unwrap();
            let before = filesystem.attributes(file).unwrap().blocks;
            filesystem.write(file, 4096, &content("mutable")[4096..8192]).unwrap();
            // Four blocks have two tail sectors either way: as copies, or one for each run.
            let is_paired = filesystem.info().options.tails == smrlab_fs::TailSharing::PerStripe;
            assert_eq!(before, if is_paired { 6 } else { 5 });
            assert_eq!(filesystem.attributes(file).unwrap().blocks, 6);
        });
        with_filesystem(&image, |filesystem| check_file(filesystem, "mutable", "mutable"));
        lab.smrlab(&["fs", "fsck", image.to_str().unwrap()]).expect(0).says("0 problems");
    }
}

#[test]
fn results_are_reported_and_compared_and_their_recordings_replay() {
    for release in releases() {
        let lab = unpacked(&release);
        smrlab(&lab, "report results --out again");
        assert_eq!(lab.read("again/results.csv").lines().count(), 3);
        let [then, now] = ["results", "again"].map(|folder| {
            let text = lab.read(format!("{folder}/results.json"));
            serde_json::from_str::<serde_json::Value>(&text).unwrap()["runs"][1].take()
        });
        assert_eq!(now["metrics"]["work.verified_bytes"], 15_000.0);
        assert_eq!(now["metrics"], then["metrics"]);
        assert!(!smrlab(&lab, "compare results again").stdout.contains("timing model"));
        smrlab(lab.file("kept.yaml", SCENARIO), "run kept.yaml --out today");
        let compared = lab.smrlab(&["compare", "results", "today", "--json"]).json();
        let is_first_model = ["0.1.0", "0.1.1"].iter().any(|it| release.ends_with(it));
        assert_eq!(
            compared["changed_conditions"].to_string().contains("from 1 to"),
            is_first_model
        );
        let recording = format!("results/runs/{}/recording.smr", now["id"].as_str().unwrap());
        let replayed =
            smrlab(&lab, &format!("drive replay {recording}")).says("exactly as recorded");
        assert_eq!(replayed.stdout.contains("older timing model, version 1"), is_first_model);
    }
}

#[test]
fn recordings_of_served_drives_replay() {
    // Release 0.1.0 stored none.
    for release in releases().into_iter().filter(|it| !it.ends_with("0.1.0")) {
        let lab = unpacked(&release);
        for clock in CLOCKS {
            let replayed = smrlab(&lab, &format!("drive replay served/{clock}.smr --json")).json();
            assert_eq!([&replayed["exact"], &replayed["complete"]], [true; 2]);
            assert_eq!(replayed["metrics"]["drive.writes"], 16.0);
            assert!(replayed["metrics"]["drive.mean_queue_depth"].as_f64() > Some(0.0));
        }
    }
}

/// Release 0.1.1 recorded a guest that met each of the things which the next model changed: a
/// drive-managed disk past its cliff, several streams, partial sectors, and smartctl's questions.
#[test]
fn a_recording_of_the_first_timing_model_replays_and_says_how_old_its_times_are() {
    let lab = Lab::new();
    shell(&lab, r#"tar -xf "$1/../first-timing-model.tar.xz""#, Path::new(RELEASES));
    smrlab(&lab, "drive replay recording.smr").says("older timing model, version 1");
    let replayed = smrlab(&lab, "drive replay recording.smr --json").json();
    assert_eq!([&replayed["exact"], &replayed["complete"], &replayed["older_model"]], [true; 3]);
    assert!(replayed["metrics"]["drive.stalled_writes"].as_f64() > Some(0.0));
}

/// Release 0.1.2 saved seven dataless files of 40 KiB, and a crash state after `file_ops`.
#[test]
fn a_saved_dataless_state_and_a_crash_state_with_operations_are_gone_on_from() {
    let lab = Lab::new();
    shell(&lab, r#"tar -xf "$1/../states-0.1.2.tar.xz""#, Path::new(RELEASES));
    let from_saved = "
runs_on: host
drives: {main: {image: saved/main.img}}
steps: [mount: {dataless: true}, read_files, write_files: {count: 2, size: 8KiB}, unmount, fsck]
expect: [work.bytes_read == 280KiB]";
    smrlab(lab.file("saved.yaml", from_saved), "run saved.yaml");
    let search = "
runs_on: host
drives: {main: {capacity: 32MiB}}
steps: [mkfs, mount, explore_crashes: {during: [file_ops], check: [mount, {id: kept, verify: }]}]";
    smrlab(lab.file("crash.yaml", search), "run crash.yaml --crash crash");
    assert_eq!(lab.runs()[0]["metrics"]["kept.work.verified_bytes"], 5000);
}

/// A server submits its commands, so that they are in flight together and complete out of order.
fn record_a_served_drive(lab: &Lab, clock: &str) {
    smrlab(lab, "drive create image --force --capacity 1GiB --write-cache false");
    let file = format!("served/{clock}.smr");
    let serving =
        Serving::start(lab, &["image", "--socket", "socket", "--clock", clock, "--record", &file]);
    let mut disk = Disk::connect(lab);
    (0..16).for_each(|index| disk.add_write((index * 7 % 16) << 26, &[index as u8 + 1; 4096]));
    disk.collect(16);
    disk.flush();
    disk.read(0, 4096);
    smrlab(lab, "drive inject socket --fault unreadable --start 0");
    assert!(disk.read_fails(0, 4096));
    assert_eq!(serving.end_with(Signal::SIGTERM), Some(0));
}

#[test]
#[ignore = "makes the files of a new release, in the folder that SMRLAB_RELEASE names"]
fn store_this_release() {
    let Some(name) = env::var_os("SMRLAB_RELEASE") else { return };
    let lab = Lab::new();
    fs::create_dir(lab.path("images")).unwrap();
    let layers = ["media-cache", "band-rewrite", "log"].map(|it| (it, format!("{MANAGED} {it}")));
    let others = [
        ("conventional", "--sector-size 512"),
        ("caveat-scriptor", "--kind caveat-scriptor --unshingled 4MiB"),
        ("host-managed", "--kind host-managed --zone-size 256KiB --conventional-zones 16"),
    ];
    for (kind, keys) in others.into_iter().chain(layers.iter().map(|(it, keys)| (*it, &**keys))) {
        let image = format!("images/{kind}.img");
        smrlab(&lab, &format!("drive create {image} --capacity 16MiB {keys}"));
        smrlab(&lab, &format!("fs mkfs {image} --set failure_rate=1e-3"));
        with_filesystem(&lab.path(image), |filesystem| {
            let [.., mutable] = CLASSES.map(|class| add_file(filesystem, class, class));
            let folder = filesystem.mkdir(Ino::ROOT, b"folder", Access::mode(0o755)).unwrap();
            filesystem.link(mutable, folder.ino, b"second name").unwrap();
            filesystem.symlink(Ino::ROOT, b"link", b"folder", Access::mode(0o777)).unwrap();
            let note = content("note");
            filesystem.set_xattr(Ino::ROOT, b"user.note", &note, SetXattr::Either).unwrap();
        });
    }
    smrlab(lab.file("kept.yaml", SCENARIO), "run kept.yaml");
    fs::create_dir(lab.path("served")).unwrap();
    CLOCKS.iter().for_each(|clock| record_a_served_drive(&lab, clock));
    // The page can be regenerated from the other files, and nothing stored may name the machine.
    let pack = r#"rm results/report.html
        find results -name '*.json' -exec sed -i -E \
            -e "s|$PWD|/lab|g; s|\"(host)\": ?\"[^\"]*\"|\"\1\": \"lab\"|g" \
            -e 's|("command": ?")[^ ]*smrlab |\1smrlab |g' {} +
        sed -i -E 's|(repeat: )[^ ]*smrlab |\1smrlab |' results/summary.md
        mkdir "$1"
        tar -cJf "$1/stored.tar.xz" --sparse --sort=name --owner=0 --group=0 \
            images results served"#;
    shell(&lab, pack, &Path::new(RELEASES).join(name));
}
