//! `smrlab drive info` of a drive that is being served.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::json;
use smrlab_drive::{Drive, Kind};

use crate::disk::Disk;
use crate::drive_images::drive;
use crate::lab::Lab;
use crate::serving::Serving;

const SERVE: [&str; 3] = ["image", "--socket", "socket"];

/// Asserts that no time is a long number of a small unit, such as `8333271ns`.
#[track_caller]
fn assert_times_are_readable(text: &str) {
    for word in text.split([' ', ',', '\n', '}']) {
        let word = word.trim_end_matches('.');
        let number = ["ns", "us", "ms"].into_iter().find_map(|unit| word.strip_suffix(unit));
        assert!(number.and_then(|it| it.parse::<u64>().ok()) < Some(10_000), "{word} in\n{text}");
    }
}

#[test]
fn a_served_drive_shows_its_open_zones_counters_and_latencies_by_any_name() {
    let lab = Lab::new();
    let keys = "--kind host-managed --capacity 64MiB --zone-size 4MiB --conventional-zones 1";
    drive(&lab, &format!("create image {keys}")).expect(0);
    fs::hard_link(lab.path("image"), lab.path("link")).unwrap();
    let serving = Serving::start(&lab, &[&SERVE[..], &["--record", "recording"]].concat());
    let mut disk = Disk::connect(&lab);
    disk.write(4 << 20, &[7; 8192]);
    disk.flush();

    let info = drive(&lab, "info image --json").expect(0).json();
    for name in ["link", "socket", "socket.control"] {
        assert_eq!(drive(&lab, &format!("info {name} --json")).expect(0).json(), info);
    }
    assert_eq!([&info["stored"], &info["zone_conditions"]["implicitly_open"]], [8192, 1]);
    let metrics = &info["served"]["metrics"];
    assert_eq!([&metrics["drive.writes"], &metrics["drive.flushes"]], [1.0, 1.0]);
    assert!(metrics["drive.write_p99_ms"].as_f64() > Some(0.0));
    assert_eq!(metrics.get("drive.read_p99_ms"), None);
    let text = drive(&lab, "info image").expect(0).says("implicitly_open 1").says("8 KiB");
    assert_times_are_readable(&text.says("write_p99_latency").stdout);
    assert_times_are_readable(&drive(&lab, "inject socket").expect(0).says(" ms.").stdout);
    drive(&lab, "inject socket --fault power-cut").expect(0);
    drive(&lab, "info socket").expect(0).says("has no power");

    assert_eq!(serving.end_with(Signal::SIGTERM), Some(0));
    assert_times_are_readable(&drive(&lab, "replay recording").expect(0).says(" ms of").stdout);
}

#[test]
fn the_keys_of_each_kind_and_profile_are_the_same_served_or_not() {
    let kinds = Kind::ALL.iter().map(|kind| format!("--kind {kind} --capacity 30TB"));
    for keys in kinds.chain(["--profile hc620".to_owned()]) {
        let lab = Lab::new();
        let mut stored = drive(&lab, &format!("create image --json {keys}")).expect(0).json();
        let _serving = Serving::start(&lab, &SERVE);
        let served = drive(&lab, "info image --json").expect(0).json();
        stored["served"] = json!({"powered": true, "metrics": served["served"]["metrics"]});
        assert_eq!(served, stored);
        assert_times_are_readable(&drive(&lab, "info image").expect(0).stdout);
    }
}

#[test]
fn a_killed_server_leaves_the_image_to_itself_and_another_user_of_it_is_an_error() {
    let lab = Lab::new();
    drive(&lab, "create image --capacity 64MiB").expect(0);
    assert_eq!(Serving::start(&lab, &SERVE).end_with(Signal::SIGKILL), None);
    assert_eq!(drive(&lab, "info image --json").expect(0).json().get("served"), None);
    drive(&lab, "info socket").expect(2).says("no `smrlab drive serve` is listening on socket");
    let _open = Drive::open(&lab.path("image")).unwrap();
    drive(&lab, "info image").expect(2).says("image: the image is in use by another process");
}

#[test]
fn the_times_of_keys_and_faults_are_exact_decimals_in_text_and_whole_numbers_in_json() {
    let lab = Lab::new();
    let keys = "--kind drive-managed --capacity 1TB --idle-after 8.333271ms";
    drive(&lab, &format!("create image {keys} --json")).expect(0).says("8333271ns");
    drive(&lab, "info image").expect(0).says(" 8.333271ms\n").says("retry_time 20ms,");
    let serving = Serving::start(&lab, &SERVE);
    let inject = "inject socket --fault slow --at-time 123456789us --delay 1050ns";
    drive(&lab, inject).expect(0).says("at_time: 123.456789s").says("delay: 1.05us");
    drive(&lab, "inject socket --json").expect(0).says("123456789us");
    assert_eq!(serving.end_with(Signal::SIGTERM), Some(0));
    assert!(Serving::messages(&lab).contains("123.456789s"));

    let scenario = "runs_on: host\ndrives: {main: {capacity: 1GB}}\n\
        steps: [inject: {fault: dead, at_time: 1500ms}]";
    lab.file("a.yaml", scenario).smrlab(&["run", "a.yaml"]).expect(0).says("at_time: 1.5s");
}
