//! A `blk` guest outlives its server, with no request lost or done twice.

use std::path::Path;
use std::process::Command;
use std::sync::mpsc::{self, TryRecvError};
use std::{fs, thread};

use nix::sys::signal::Signal;
use smrlab_scsi::{Client, Operator, Sense, SenseKey};
use smrlab_server::control::ControlRequest;
use smrlab_units::{Lba, Seed};

use crate::harness::{Results, wait_until};
use crate::inside;
use crate::lab::Lab;
use crate::own_qemu::run_with;
use crate::serving::Serving;

/// `kill -9` loses a write cache, so there is none. The real clock keeps requests in flight.
const CREATE: &str = "drive create served --kind host-managed --capacity 256MiB --zone-size 64MiB \
    --conventional-zones 1 --write-cache false --clock real";
const SERVE: [&str; 4] = ["served", "--socket", "socket", "--json"];
const SECTOR: usize = 4096;
const ZONE_SECTORS: u64 = 16_384;
/// A sequential zone refuses an append that is repeated, and the one after an append that is lost.
const FIO: &str = "--direct=1 --ioengine=libaio --bs=4k --size=2m --verify=crc32c \
    --verify_state_save=0 --name=random --rw=randwrite --iodepth=8 \
    --name=append --rw=write --offset=64m --iodepth=8";
const FIO_APPENDS: u64 = 512;
const XOR_TARGET: Lba = Lba(ZONE_SECTORS - 1);
const PORT_ZONE: Lba = Lba(2 * ZONE_SECTORS);
const RESTARTS: usize = 8;
const WRITES_BETWEEN_RESTARTS: f64 = 50.0;

fn sector(number: u64) -> Vec<u8> {
    let mut data = vec![0; SECTOR];
    Seed(number).fill(&mut data);
    data
}

fn read(drive: &mut Client, start: Lba) -> Vec<u8> {
    let mut data = vec![0; SECTOR];
    drive.read(start, &mut data).unwrap();
    data
}

/// An XOR that ran twice would undo itself. One that is aborted has run once or not at all.
fn xor_once(drive: &mut Client, data: &[u8]) {
    let before = read(drive, XOR_TARGET);
    let after: Vec<_> = before.iter().zip(data).map(|(old, new)| old ^ new).collect();
    let result = drive.composite(Operator::Xor, XOR_TARGET, data);
    let stored = read(drive, XOR_TARGET);
    if let Err(error) = &result {
        assert_eq!(error.sense(), Some(Sense::new(SenseKey::ABORTED_COMMAND, 0, 0)), "{error}");
    }
    assert!(stored == after || (result.is_err() && stored == before));
}

fn load_the_drive() {
    let disk = wait_until("the served disk", || {
        let mut disks = fs::read_dir("/sys/block").unwrap().flatten().map(|it| it.path());
        disks.find(|it| fs::read(it.join("serial")).is_ok_and(|it| it == b"smrdisk-served"))
    });
    // The appends must reach the drive one by one, and in order.
    fs::write(disk.join("queue/scheduler"), "none").unwrap();
    fs::write(disk.join("queue/nomerges"), "2").unwrap();
    let device = Path::new("/dev").join(disk.file_name().unwrap());
    let mut drive = smrlab_device::open(&device).unwrap();
    let mut fio = Command::new("fio");
    let mut fio = fio.arg("--filename").arg(&device).args(FIO.split_whitespace()).spawn().unwrap();

    let (mut appends, mut xor_drive) = (0, smrlab_device::open(&device).unwrap());
    let (finished, has_finished) = mpsc::channel::<()>();
    thread::scope(|scope| {
        scope.spawn(move || {
            let is_running = |_: &u64| has_finished.try_recv() == Err(TryRecvError::Empty);
            (0..).take_while(is_running).for_each(|n| xor_once(&mut xor_drive, &sector(n)));
        });
        let _finished = finished;
        // A write with FUA goes through the command port.
        while fio.try_wait().unwrap().is_none() && appends < ZONE_SECTORS / 2 {
            drive.write_fua(Lba(PORT_ZONE.0 + appends), &sector(appends)).unwrap();
            appends += 1;
        }
    });
    assert!(fio.wait().unwrap().success());
    for number in 0..appends {
        assert!(read(&mut drive, Lba(PORT_ZONE.0 + number)) == sector(number), "{number}");
    }
    let zones = drive.zones().unwrap();
    let expected = [ZONE_SECTORS + FIO_APPENDS, PORT_ZONE.0 + appends].map(|it| Some(Lba(it)));
    assert_eq!([zones[1].write_pointer, zones[2].write_pointer], expected);
}

#[test]
fn a_guest_with_requests_in_flight_outlives_sigterm_and_kill_9() {
    if inside::is_guest() {
        return load_the_drive();
    }
    let lab = Lab::new();
    lab.smrlab(&CREATE.split_whitespace().collect::<Vec<_>>()).expect(0);
    let mut serving = Serving::start(&lab, &SERVE);
    let (program, script) = inside::this_test();
    // The scenario's own drive only brings the driver in.
    let scenario = format!(
        "drives: {{a: {{capacity: 64MiB, attach: blk}}}}\nguest: {{tools: [fio, {program:?}]}}\n\
         timeout: 8min\nsteps:\n  - run: {script}"
    );
    let mut smrlab = run_with(&lab, &[&serving], &scenario);
    let mut restarts = 0;
    for signal in [Signal::SIGKILL, Signal::SIGTERM].into_iter().cycle().take(RESTARTS) {
        let is_loaded = wait_until("the guest's writes", || {
            let info = ControlRequest::info().send(&lab.path("socket")).unwrap().info.unwrap();
            let is_loaded = info.metrics["drive.writes"].as_f64() >= Some(WRITES_BETWEEN_RESTARTS);
            (is_loaded || smrlab.try_wait().unwrap().is_some()).then_some(is_loaded)
        });
        if !is_loaded {
            break;
        }
        assert_eq!(serving.end_with(signal), (signal == Signal::SIGTERM).then_some(0));
        serving = Serving::start(&lab, &SERVE);
        restarts += 1;
    }
    let output = Results::of(lab, smrlab).passed().read("output.log");
    assert!(output.contains(" 1 passed;") && restarts == RESTARTS, "{restarts} restarts\n{output}");
}
