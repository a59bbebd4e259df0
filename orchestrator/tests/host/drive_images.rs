//! `smrlab drive create` and `info`, and what all three commands refuse.

use std::fs;

use serde_json::json;
use smrlab_drive::{Drive, DriveSet};
use smrlab_scsi::{Client, ZoneAction, ZoneCondition, ZoneTarget, ZoneType};
use smrlab_units::{Extent, Lba, SectorSize, Sectors};

use crate::lab::{Lab, Ran};
use crate::serving::Serving;

/// `smrlab drive` with arguments that hold no spaces.
pub fn drive(lab: &Lab, arguments: &str) -> Ran {
    lab.smrlab(&["drive"].into_iter().chain(arguments.split_whitespace()).collect::<Vec<_>>())
}

pub fn open(lab: &Lab, image: &str) -> Client {
    Client::connect(DriveSet::new(vec![Drive::open(&lab.path(image)).unwrap()]).drive(0)).unwrap()
}

#[test]
fn every_flag_reaches_the_image() {
    let lab = Lab::new();
    let zoned = "create z --kind host-managed --capacity 100MiB --sector-size 512 --seed 9 \
        --write-cache false --cache-size 1MiB --read-only --scheduler fifo --clock real --battery \
        --vendor 1e3 --product [P --soft-failure-rate 0.1% --retry-time 5ms --zone-size 8MiB \
        --conventional-zones 2 --max-open-zones 3 --unrestricted-reads no --read-only-zones 4,5 \
        --offline-zones 6";
    drive(&lab, zoned).expect(0).says("z: a host-managed drive of 104.9 MB");
    let expected = json!({
        "kind": "host-managed", "profile": "desktop-7200", "capacity": 100 << 20,
        "sector_size": 512, "write_cache": false, "cache_size": 1 << 20, "read_only": true,
        "scheduler": "fifo", "clock": "real", "battery": true, "vendor": "1e3", "product": "[P",
        "zone_size": 8 << 20,
        "conventional_zones": 2, "max_open_zones": 3, "unrestricted_reads": false,
        "read_only_zones": [4, 5], "offline_zones": [6], "seed": 9, "sectors": 204_800, "zones": 13,
        "zone_conditions":
            {"conventional": 2, "empty": 8, "closed": 0, "full": 0, "read_only": 2, "offline": 1},
        "stored": 0, "dead": false, "format": 1,
    });
    let info = drive(&lab, "info z --json").expect(0).json();
    expected.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(&info[key], value));
    let faults = ["soft_failure_rate", "retry_time"].map(|key| &info["faults"][key]);
    assert_eq!(json!(faults), json!([0.001, "5ms"]));
    drive(&lab, "info z").expect(0).says("100MiB").says("read_only 2, offline 1");

    let shingled = "create s --kind caveat-scriptor --capacity 64MiB --dnor 2 --did 9 \
        --unshingled 4MiB --on-damage wrong-data --faults {soft_failure_rate:\t0.5} --json";
    let arguments: Vec<_> = ["drive"].into_iter().chain(shingled.split(' ')).collect();
    let info = lab.smrlab(&arguments).expect(0).json();
    let keys = ["dnor", "did", "unshingled", "on_damage"].map(|key| &info[key]);
    assert_eq!(json!(keys), json!([2, 9, 4 << 20, "wrong-data"]));
    assert_eq!(info["faults"]["soft_failure_rate"], 0.5);

    open(&lab, "s").write_fua(Lba(0), &[1; 8192]).unwrap();
    assert_eq!(drive(&lab, "create copy --image s --json").expect(0).json()["stored"], 8192);
}

#[test]
fn a_wrong_key_is_named_and_makes_no_file() {
    let lab = Lab::new();
    for (flags, message) in [
        ("--kind host-manged", "host-managed"),
        ("--capacity 1GiBs", "--capacity"),
        ("--capacity 0", "--capacity"),
        ("--profile hc62", "hc620"),
        ("--zone-size 16MiB", "--zone-size: `zone_size` is a key of host-managed drives"),
        ("--kind host-managed --zone-size 3MiB", "power of two"),
        ("--clock wall", "(valid: model, real)"),
        ("--kind host-managed --offline-zones 4,x", "--offline-zones"),
        ("--write-cache maybe", "--write-cache"),
        ("--capacity ~", "--capacity"),
        ("--retry-time 11min", "--retry-time: "),
    ] {
        drive(&lab, &format!("create image {flags}")).expect(2).says(message);
    }
    drive(&lab, "create no/folder").expect(2).says("no/folder");
    assert_eq!(fs::read_dir(lab.path("")).unwrap().count(), 0);
}

#[test]
fn a_file_is_replaced_only_by_force_and_never_while_in_use() {
    let lab = Lab::new();
    lab.file("image", "precious");
    drive(&lab, "create image --capacity 1GiB").expect(2).says("--force");
    drive(&lab, "create image --capacity 0 --force").expect(2);
    assert_eq!(lab.read("image"), "precious");
    drive(&lab, "create image --capacity 1GiB --force").expect(0);

    let _serving = Serving::start(&lab, &["image", "--socket", "socket"]);
    for command in ["create image --force", "serve image --socket other"] {
        drive(&lab, command).expect(2).says("image: the image is in use");
    }
    drive(&lab, "create second --capacity 1GiB").expect(0);
    drive(&lab, "serve second --socket socket").expect(2).says("another server is listening");
    drive(&lab, "serve second --socket second").expect(2).says("not a socket");
    drive(&lab, "info second").expect(0);
}

#[test]
fn a_damaged_foreign_or_newer_image_is_refused_by_name_and_left_alone() {
    const VERSION_OFFSET: usize = 16;
    let lab = Lab::new();
    drive(&lab, "create good --capacity 1GiB").expect(0);
    let good = fs::read(lab.path("good")).unwrap();
    let flipped = |at: usize| [&good[..at], &[good[at] ^ 0x40], &good[at + 1..]].concat();
    let keys = good.windows(8).position(|bytes| bytes == b"capacity").unwrap();
    for (name, bytes, message) in [
        ("empty", Vec::new(), "not an smrlab drive image"),
        ("foreign", b"QFI\xfb".repeat(4096), "not an smrlab drive image"),
        ("short", good[..keys].to_vec(), "damaged"),
        ("flipped", flipped(keys), "damaged"),
        ("future", flipped(VERSION_OFFSET), "newer"),
    ] {
        lab.file(name, &bytes);
        for command in [format!("info {name}"), format!("serve {name} --socket socket")] {
            drive(&lab, &command).expect(2).says(&format!("{name}: ")).says(message);
        }
        assert!(fs::read(lab.path(name)).unwrap() == bytes);
    }
    drive(&lab, "info missing").expect(2).says("missing: No such file");
}

/// The figures are those of `zbc_report_zones` and `sg_rep_zones` on a real 15 TB Ultrastar HC620.
#[test]
fn the_hc620_profile_reports_the_zones_of_the_real_drive() {
    let lab = Lab::new();
    drive(&lab, "create hc620 --profile hc620").expect(0);
    let mut drive = open(&lab, "hc620");
    assert_eq!(
        (drive.capacity(), drive.sector_size()),
        (Sectors(3_662_151_680), SectorSize::B4096)
    );
    assert_eq!(drive.max_open_zones().unwrap(), Some(128));
    let zones = drive.zones().unwrap();
    assert_eq!(zones.len(), 55_880);
    for (number, zone) in (0..).zip(zones) {
        let start = Lba(number * 0x1_0000);
        let expected = match number {
            ..524 => (ZoneType::Conventional, ZoneCondition::NoPointer, None),
            524.. => (ZoneType::Sequential, ZoneCondition::Empty, Some(start)),
        };
        assert_eq!(zone.extent, Extent::new(start, Sectors(0x1_0000)));
        assert_eq!((zone.zone_type, zone.condition, zone.write_pointer), expected);
    }
    let first = Lba(34_340_864);
    drive.write(first, &[1; 4096]).unwrap();
    for (action, condition, pointer) in [
        (ZoneAction::Close, ZoneCondition::Closed, Some(first + Sectors(1))),
        (ZoneAction::Reset, ZoneCondition::Empty, Some(first)),
        (ZoneAction::Open, ZoneCondition::ExplicitlyOpen, Some(first)),
        (ZoneAction::Finish, ZoneCondition::Full, None),
    ] {
        drive.manage_zones(action, ZoneTarget::one(first)).unwrap();
        let zone = drive.zones().unwrap()[524];
        assert_eq!((zone.condition, zone.write_pointer), (condition, pointer));
    }
}
