//! `smrlab drive replay` of a recording.

use std::fs;
use std::path::Path;

use smrlab_drive::{Drive, DriveSet, DriveSpec};
use smrlab_scsi::Client;
use smrlab_units::{Lba, Seed, Time};
use smrlab_yaml::Reader;

use crate::lab::{Lab, Ran};

fn recorded() -> Lab {
    let lab = Lab::new();
    let spec: DriveSpec = Reader::COMMAND_LINE.parse("capacity: 1MiB").unwrap().to().unwrap();
    let drive = Drive::temporary(spec.resolve(Path::new("")).unwrap(), Seed(1)).unwrap();
    let drive_set = DriveSet::new(vec![drive]);
    drive_set.record(&lab.path("run")).unwrap();
    let mut client = Client::connect(drive_set.drive(0)).unwrap();
    client.write(Lba(2), &[7; 12_288]).unwrap();
    client.flush().unwrap();
    client.mark("saved, at last").unwrap();
    client.idle(Time::millis(30)).unwrap();
    client.read(Lba(3), &mut [0; 4096]).unwrap();
    client.read(Lba(256), &mut [0; 4096]).unwrap_err();
    client.unmap(&[(Lba(4)..Lba(5)).into()]).unwrap();
    drive_set.finish_recording().unwrap();
    lab
}

#[test]
fn a_recording_repeats_exactly_and_leaves_its_image() {
    let lab = recorded();
    lab.smrlab(&["drive", "replay", "run", "--images", "end"])
        .expect(0)
        .says("Every reply, every time and the final contents are exactly as recorded.");
    let image = lab.smrlab(&["drive", "info", "end/drive0.img", "--json"]).expect(0).json();
    assert_eq!(image["stored"], 8192);

    let whole = fs::read(lab.path("run")).unwrap();
    lab.file("cut", &whole[..whole.len() - 9]);
    let report = lab.smrlab(&["drive", "replay", "cut", "--json"]).expect(0).json();
    assert_eq!([&report["exact"], &report["complete"]], [true, false]);
    assert_eq!(report["metrics"]["drive.bytes_written"], 12_288.0);
}

#[test]
fn fio_and_our_own_reader_take_the_exported_iolog() {
    let lab = recorded();
    lab.smrlab(&["drive", "replay", "run", "--iolog", "log"]).expect(0);
    let stats = lab.smrlab(&["trace", "stats", "log", "--json"]).expect(0).json();
    let counts = ["bytes_read", "bytes_written", "bytes_discarded", "flushes"].map(|it| &stats[it]);
    assert_eq!(counts, [4096, 12_288, 4096, 1]);
    assert!(stats["duration_seconds"].as_f64().unwrap() > 0.03);

    let options = ["--name=x", "--ioengine=null", "--read_iolog=log", "--output-format=json"];
    let fio = Ran::from(lab.command("fio").args(options).output().unwrap()).expect(0).json();
    // fio 3.33 passes over the trims of a log.
    let moved = ["read", "write"].map(|action| &fio["jobs"][0][action]["io_bytes"]);
    assert_eq!(moved, [4096, 12_288]);
}

#[test]
fn the_csv_has_each_command_with_its_reply() {
    let lab = recorded();
    lab.smrlab(&["drive", "replay", "run", "--csv", "all.csv"]).expect(0);
    let rows = csv::Reader::from_path(lab.path("all.csv")).unwrap().into_records();
    let rows: Vec<_> = rows.map(Result::unwrap).filter(|row| &row[3] != "other").collect();
    let commands: Vec<_> = rows.iter().map(|row| [&row[3], &row[4], &row[5]].join(" ")).collect();
    assert_eq!(commands, ["write 2 3", "flush  ", "mark  ", "read 3 1", "read 256 1", "unmap 4 1"]);
    assert_eq!(&rows[2][6], "saved, at last");
    assert!(rows[4][6].contains("out of range"));
    assert_eq!(rows[0][2], rows[1][1], "the flush arrives when the write is answered");
}

#[test]
fn nothing_is_overwritten_or_ignored() {
    let lab = recorded();
    lab.smrlab(&["drive", "replay", "run", "--iolog", "log", "--csv", "run"])
        .expect(2)
        .says("exists");
    lab.smrlab(&["drive", "replay", "run", "--profile", "hc620"]).expect(2).says("--iolog");
    let mut damaged = fs::read(lab.path("run")).unwrap();
    let middle = damaged.len() / 2;
    damaged[middle] ^= 1;
    lab.file("run", damaged);
    lab.smrlab(&["drive", "replay", "run", "--iolog", "log"]).expect(2).says("damaged");
    assert_eq!(fs::read_dir(lab.path("")).unwrap().count(), 1);
}
