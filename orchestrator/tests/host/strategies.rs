//! Strategies that a scenario replaces, and those that only another program has.

use smrlab_drive::{Drive, DriveSet};
use smrlab_fs::MkfsOptions;
use smrlab_fs::strategy::{Cleaner, CleanerName, Strategy};
use smrlab_scsi::Client;

use crate::lab::Lab;

const FOREIGN: Strategy<dyn Cleaner> =
    Strategy { name: "foreign", about: "", make: || CleanerName::default().make() };

#[test]
fn an_image_with_a_strategy_that_the_program_lacks_names_it_and_the_remedy() {
    let lab = Lab::new();
    lab.smrlab(&["drive", "create", "d.img", "--capacity", "32MiB"]).expect(0);
    FOREIGN.register().unwrap();
    let drives = DriveSet::new(vec![Drive::open(&lab.path("d.img")).unwrap()]);
    let mut options = MkfsOptions::default();
    options.cleaner = "foreign".parse().unwrap();
    smrlab_fs::mkfs(Client::connect(drives.drive(0)).unwrap(), &options).unwrap();
    drives.close().unwrap();
    drop(drives);

    for command in ["info", "fsck", "scrub"] {
        let ran = lab.smrlab(&["fs", command, "d.img"]).expect(2);
        ran.says("`cleaner: foreign`, a strategy that this program lacks").says("--cleaner NAME");
    }
    let run = |mount: &str| {
        let steps = format!("[mount: {{{mount}}}, unmount, mount, unmount, fsck]");
        lab.file(
            "s.yaml",
            format!("runs_on: host\ndrives: {{main: {{image: d.img}}}}\nsteps: {steps}"),
        );
        lab.smrlab(&["run", "s.yaml"])
    };
    run("logs: dac").expect(2).says("mount: {cleaner: NAME}");
    run("cleaner: oldest").expect(0);
}

#[test]
fn a_name_that_is_taken_or_odd_is_not_registered() {
    for (name, why) in [("greedy", "is taken"), ("My Own", "a-z"), ("", "a-z")] {
        let refusal = Strategy { name, ..FOREIGN }.register().unwrap_err().to_string();
        assert!(refusal.contains(why), "{refusal}");
    }
}

#[test]
fn a_mount_says_when_logs_share_a_zone() {
    let lab = Lab::new();
    let drive = "{kind: host-managed, capacity: 8MiB, zone_size: 128KiB, conventional_zones: 12}";
    let steps = "[mkfs, mount: {logs: sepbit}]";
    lab.file("s.yaml", format!("runs_on: host\ndrives: {{main: {drive}}}\nsteps: {steps}"));
    lab.smrlab(&["run", "s.yaml"]).expect(0);
    let id = lab.runs()[0]["id"].as_str().unwrap().to_owned();
    let output = lab.read(format!("results/runs/{id}/output.log"));
    assert!(output.contains("`sepbit` has 6 logs, but this mount keeps only 3"), "{output}");
}
