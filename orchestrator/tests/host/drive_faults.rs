//! `smrlab drive inject`, and `drive serve --record`.

use nix::sys::signal::Signal;
use serde_json::json;
use smrlab_drive::Recording;

use crate::disk::Disk;
use crate::drive_images::drive;
use crate::lab::Lab;
use crate::serving::Serving;

const SECTOR: usize = 4096;

fn serve(lab: &Lab, more: &[&str]) -> Serving {
    Serving::start(lab, &[&["image", "--socket", "socket"], more].concat())
}

#[test]
fn an_injected_fault_reaches_the_client_is_reported_and_stays_in_the_image() {
    let lab = Lab::new();
    drive(&lab, "create image --capacity 64MiB").expect(0);
    let serving = serve(&lab, &[]);
    let mut disk = Disk::connect(&lab);
    drive(&lab, "inject socket").expect(0).says("0 faults");
    drive(&lab, "inject socket --fault unreadable --start 8KiB --heals false --at-mark 1")
        .expect(0);
    drive(&lab, "inject --socket socket --fault lost-write --rate 1e-3 --times 2").expect(0);
    assert!(!disk.read_fails(8192, SECTOR));
    drive(&lab, "inject socket --mark 1").expect(0).says("{fault: unreadable, start: 8KiB");
    assert!(disk.read_fails(8192, SECTOR));

    let faults = drive(&lab, "inject socket --json").expect(0).json()["faults"].take();
    assert_eq!([&faults[0]["met"], &faults[1]["fired"]], [1, 0]);
    assert_eq!(faults[1]["fault"], json!({"fault": "lost-write", "rate": 0.001, "times": 2}));
    assert_eq!(serving.end_with(Signal::SIGTERM), Some(0));
    assert!(Serving::messages(&lab).contains("times: 2} was never triggered"));
    assert!(!lab.path("socket.control").exists());

    let _serving = serve(&lab, &[]);
    assert!(Disk::connect(&lab).read_fails(8192, SECTOR));
}

#[test]
fn a_wrong_fault_is_named_and_arms_nothing() {
    let lab = Lab::new();
    drive(&lab, "create image --capacity 64MiB").expect(0);
    drive(&lab, "inject socket --fault dead").expect(2).says("no `smrlab drive serve`");
    let _serving = serve(&lab, &[]);
    for (flags, message) in [
        ("--fault unredable", "unreadable"),
        ("--start 0", "--fault"),
        ("--fault slow", "needs `delay`"),
        ("--fault slow --delay soon", "--delay"),
        ("--fault lost-write --rate 2", "--rate"),
        ("--fault lost-write --times ~", "--times"),
        ("--fault unreadable --start 1TB", "end of the drive"),
        ("--fault offline-zone --zone 1", "no zones"),
    ] {
        drive(&lab, &format!("inject socket {flags}")).expect(2).says(message);
    }
    drive(&lab, "inject socket").expect(0).says("0 faults");
}

#[test]
fn a_served_session_is_recorded_and_replays_with_its_faults() {
    let lab = Lab::new();
    drive(&lab, "create image --capacity 64MiB").expect(0);
    lab.file("precious", "data");
    drive(&lab, "serve image --socket socket --record precious").expect(2).says("precious");
    drive(&lab, "serve image --socket precious --record first").expect(2);
    assert!(lab.read("precious") == "data" && !lab.path("first").exists());

    // The second recording starts from what the first session wrote.
    for name in ["first", "second"] {
        let serving = serve(&lab, &["--record", name]);
        let mut disk = Disk::connect(&lab);
        disk.read(0, SECTOR);
        disk.write(0, &name.as_bytes()[..4].repeat(SECTOR));
        disk.flush();
        drive(&lab, "inject socket --fault power-cut").expect(0).says("no power");
        assert!(disk.read_fails(0, SECTOR));
        drop(disk);
        assert!(Disk::connect(&lab).read(0, SECTOR).starts_with(&name.as_bytes()[..4]));
        assert_eq!(serving.end_with(Signal::SIGTERM), Some(0));
        let replayed = Recording::open(&lab.path(name)).unwrap().replay(|_| Ok(())).unwrap();
        assert!(replayed.is_complete && replayed.commands == 5);
    }
}
