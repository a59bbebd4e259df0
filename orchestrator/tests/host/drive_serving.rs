//! `smrlab drive serve`, through libblkio.

use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};
use std::{fs, thread};

use blkio::{Blkio, ReqFlags};
use nix::sys::signal::Signal;
use smrlab_drive::Kind;
use smrlab_scsi::{ZoneAction, ZoneTarget};
use smrlab_units::{Bytes, Lba, Seed};

use crate::disk::Disk;
use crate::drive_images::{drive, open};
use crate::lab::{Lab, SMRLAB};
use crate::serving::Serving;

const SECTOR: usize = 4096;
const SERVE: [&str; 3] = ["image", "--socket", "socket"];

fn pattern(seed: Seed, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    seed.fill(&mut bytes);
    bytes
}

#[test]
fn one_client_after_another_reads_writes_and_flushes_and_a_clean_stop_keeps_it_all() {
    let lab = Lab::new();
    drive(&lab, "create image --capacity 1GiB").expect(0);
    for (signal, seed) in [(Signal::SIGTERM, Seed(1)), (Signal::SIGINT, Seed(2))] {
        let serving = Serving::start(&lab, &SERVE);
        let data = pattern(seed, 1 << 20);
        let (flushed, unflushed) = data.split_at(64 * SECTOR);
        let mut disk = Disk::connect(&lab);
        assert_eq!(disk.client.get_u64("capacity").unwrap(), 1 << 30);
        disk.write(0, flushed);
        disk.flush();
        drop(disk);

        let mut disk = Disk::connect(&lab);
        disk.write(flushed.len() as u64, unflushed);
        assert!(disk.read(0, data.len()) == data);
        assert_eq!(serving.end_with(signal), Some(0));
        assert!(!lab.path("socket").exists() && !lab.path("socket.port").exists());

        let mut stored = vec![0; data.len()];
        open(&lab, "image").read(Lba(0), &mut stored).unwrap();
        assert!(stored == data);
    }
}

/// Zone 0 is conventional. Each round writes the next sectors of every zone, and flushes.
const ZONES: u64 = 4;
const ZONE_SECTORS: u64 = 1024;
const ROUND_SECTORS: u64 = 2;

fn zone_data(life: Seed, zone: u64) -> Vec<u8> {
    pattern(life.with(zone), ZONE_SECTORS as usize * SECTOR)
}

/// Returns the last round whose flush was answered, and the number of rounds that were sent.
fn load_and_kill(lab: &Lab, life: Seed) -> (u64, u64) {
    const ROUNDS_AT_ONCE: u64 = 8;
    let serving = Serving::start(lab, &SERVE);
    let mut disk = Disk::connect(lab);
    let data: Vec<_> = (0..ZONES).map(|zone| zone_data(life, zone)).collect();
    let (mut flushed, mut sent) = (0, 0);
    let least = 1 + life.named("rounds").0 % 40;
    loop {
        // Keep requests in flight at all times.
        while sent < flushed + ROUNDS_AT_ONCE {
            for (zone, data) in (0..).zip(&data) {
                let (start, length) = (sent * ROUND_SECTORS, ROUND_SECTORS as usize * SECTOR);
                let data = &data[start as usize * SECTOR..][..length];
                disk.add_write((zone * ZONE_SECTORS + start) * SECTOR as u64, data);
            }
            sent += 1;
            disk.queue.flush(sent as usize, ReqFlags::empty());
            flushed = disk.collect(0).into_iter().fold(flushed, |last, tag| last.max(tag as u64));
        }
        if flushed >= least {
            break;
        }
        flushed = disk.collect(1).into_iter().fold(flushed, |last, tag| last.max(tag as u64));
    }
    thread::sleep(Duration::from_micros(life.named("moment").0 % 3000));
    assert_eq!(serving.end_with(Signal::SIGKILL), None);
    (disk.collect(0).into_iter().fold(flushed, |last, tag| last.max(tag as u64)), sent)
}

fn survive_kills(keys: &str, kills: u64) {
    let lab = Lab::new();
    drive(&lab, &format!("create image --capacity 1GiB {keys}")).expect(0);
    let mut midway = 0;
    for life in (0..kills).map(Seed) {
        let (flushed, sent) = load_and_kill(&lab, life);
        midway += u64::from(flushed < sent);
        let mut drive = open(&lab, "image");
        let zones = if drive.is_zoned() { drive.zones().unwrap() } else { Vec::new() };
        for number in 0..ZONES {
            let (start, mut kept) = (Lba(number * ZONE_SECTORS), flushed * ROUND_SECTORS);
            if let Some(zone) = zones.get(number as usize).filter(|_| number > 0) {
                let written = (zone.write_pointer.unwrap() - start).0;
                assert!((kept..=sent * ROUND_SECTORS).contains(&written), "{life:?}: {zone:?}");
                kept = written;
            }
            let mut stored = vec![0; kept as usize * SECTOR];
            drive.read(start, &mut stored).unwrap();
            assert!(zone_data(life, number).starts_with(&stored), "{keys}: {life:?}: {start:?}");
        }
        if drive.is_zoned() {
            drive.manage_zones(ZoneAction::Reset, ZoneTarget::All).unwrap();
        }
    }
    println!("{keys}: {midway} of {kills} kills left requests unanswered");
}

const KILLED: [&str; 6] = [
    "--kind host-managed --zone-size 4MiB --conventional-zones 1",
    "--kind conventional",
    "--kind caveat-scriptor --dnor 2 --did 8 --unshingled 1MiB",
    "--kind drive-managed --translation media-cache",
    "--kind drive-managed --translation log",
    "--kind drive-managed --translation band-rewrite",
];

#[test]
fn flushed_writes_and_pointers_survive_kill_9_under_load() {
    survive_kills(KILLED[0], 15);
    KILLED[1..].iter().for_each(|keys| survive_kills(keys, 3));
}

#[test]
#[ignore = "the long form"]
fn flushed_writes_and_pointers_survive_600_kills() {
    KILLED.iter().for_each(|keys| survive_kills(keys, 100));
}

#[test]
fn a_30_tb_drive_of_each_kind_takes_little_memory_and_disk() {
    let kinds = Kind::ALL.iter().map(Kind::to_string);
    let layers =
        ["log", "band-rewrite"].map(|layer| format!("drive-managed --translation {layer}"));
    for kind in kinds.chain(layers) {
        let (lab, began) = (Lab::new(), Instant::now());
        drive(&lab, &format!("create image --kind {kind} --capacity 30TB")).expect(0);
        let serving = Serving::start(&lab, &SERVE);
        let mut disk = Disk::connect(&lab);
        let last_zone = (disk.client.get_u64("capacity").unwrap() - 1) >> 28 << 28;
        assert!(last_zone > 29_999_000_000_000);
        disk.write(last_zone, &[7; SECTOR]);
        disk.flush();
        assert_eq!(disk.read(last_zone, SECTOR), [7; SECTOR]);
        let elapsed = began.elapsed();

        let status = fs::read_to_string(format!("/proc/{}/status", serving.process.id())).unwrap();
        let peak = status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap();
        assert!(Bytes::kib(peak.parse().unwrap()) < Bytes::mib(64), "{kind}: {peak} KiB");
        let image = fs::metadata(lab.path("image")).unwrap();
        assert!(Bytes(image.len().max(image.blocks() * 512)) < Bytes::mib(64), "{kind}: {image:?}");
        println!("{kind}: {elapsed:.0?}, {peak} KiB of memory, {} KiB of disk", image.blocks() / 2);
    }
}

#[test]
fn the_printed_arguments_reach_qemu_whole_through_a_shell_and_choose_no_accelerator() {
    let lab = Lab::new();
    drive(&lab, "create image --capacity 1GiB").expect(0);
    let serve = ["image", "--socket", "it's $a, b", "--attach", "scsi", "--memory", "2GiB"];
    let printed = Serving::start(&lab, &serve).printed.clone();
    let script = format!("printf '%s\\n' {}", printed.split("\n\n").nth(2).unwrap());
    let words = lab.command("sh").args(["-c", &script]).output().unwrap().stdout;
    let words = String::from_utf8(words).unwrap();

    let json = Serving::start(&lab, &[&serve[..], &["--json"]].concat()).printed.clone();
    let json: serde_json::Value = serde_json::from_str(&json).unwrap();
    let lists = ["qemu_memory_arguments", "qemu_drive_arguments"].map(|key| json[key].as_array());
    assert!(lists.into_iter().flatten().flatten().eq(words.lines()), "{json:#}\n{words}");
    assert!(words.starts_with("-m\n2048M\n") && words.contains("/it's $a,, b\n"), "{words}");
    assert!(printed.contains(json["libvirt_xml"].as_str().unwrap()));
    assert!(!printed.contains("kvm") && !printed.contains("accel"));
}

#[test]
fn the_clock_is_the_images_unless_it_is_given_and_the_image_keeps_its_own() {
    let lab = Lab::new();
    for (own, other) in [("model", "real"), ("real", "model")] {
        drive(&lab, &format!("create image --force --capacity 1TB --clock {own}")).expect(0);
        for (flags, clock) in [(&["--clock", other][..], other), (&[], own)] {
            let json = Serving::start(&lab, &[&SERVE, flags, &["--json"]].concat()).printed.clone();
            assert_eq!(serde_json::from_str::<serde_json::Value>(&json).unwrap()["clock"], clock);
            let serving = Serving::start(&lab, &[&SERVE, flags].concat());
            assert!(serving.printed.contains(&format!("The clock is {clock}")));
            assert_eq!(serving.printed.contains("needs --clock real"), clock == "model");
            // Only a real clock moves while no command comes.
            let info = drive(&lab, "info image --json").expect(0).json();
            assert_eq!(info["served"]["metrics"]["drive.model_seconds"] == 0.0, clock == "model");
            Disk::connect(&lab).write(0, &[1; SECTOR]);
            assert_eq!(serving.end_with(Signal::SIGTERM), Some(0));
            assert_eq!(drive(&lab, "info image --json").expect(0).json()["clock"], own);
        }
    }
    drive(&lab, "serve image --socket socket --clock wall").expect(2).says("`model` or `real`");
}

#[test]
fn the_reconnect_option_is_that_of_the_installed_qemu_or_else_of_the_newest() {
    let lab = Lab::new();
    drive(&lab, "create image --capacity 1GiB").expect(0);
    for release in ["8.1.2", "9.2.0"] {
        lab.program(release, format!("#!/bin/sh\necho QEMU emulator version {release}"));
    }
    for (qemu, attach, option, count) in [
        ("8.1.2", "blk", ",reconnect=1,", 2),
        ("8.1.2", "scsi", "reconnect", 0),
        ("9.2.0", "blk", ",reconnect-ms=1000,", 2),
        ("9.2.0", "scsi", ",reconnect-ms=1000,", 2),
        ("missing", "blk", ",reconnect-ms=1000,", 2),
    ] {
        let mut smrlab = lab.command(SMRLAB);
        smrlab.env("SMRLAB_QEMU", lab.path(qemu));
        let serving =
            Serving::start_with(&lab, smrlab, &[&SERVE[..], &["--attach", attach]].concat());
        assert_eq!(serving.printed.matches(option).count(), count, "{}", serving.printed);
        assert_eq!(serving.printed.contains("<reconnect enabled='yes'"), attach == "blk");
        assert_eq!(Serving::messages(&lab).contains("found no QEMU"), qemu == "missing");
    }
}

#[test]
fn a_second_client_is_refused_with_a_message_and_the_first_goes_on() {
    let lab = Lab::new();
    drive(&lab, "create image --capacity 1GiB").expect(0);
    let _serving = Serving::start(&lab, &SERVE);
    let mut first = Disk::connect(&lab);
    first.write(0, &[1; SECTOR]);
    let mut second = Blkio::new("virtio-blk-vhost-user").unwrap();
    second.set_str("path", lab.path("socket").to_str().unwrap()).unwrap();
    assert!(second.connect().is_err());
    let (messages, pid) = (Serving::messages(&lab), std::process::id());
    let refusal = format!("refused a second client (process {pid}): process {pid} is using");
    assert!(messages.contains(&refusal), "{messages}");
    assert_eq!(first.read(0, SECTOR), [1; SECTOR]);
}
