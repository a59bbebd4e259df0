//! XOR is its own inverse, so a composite command that ran twice would look as if it never had.

use std::{fs, process, thread};

use smrlab_scsi::Operator;
use smrlab_units::{Lba, Seed};

use crate::inside;

const DRIVES: &str =
    "port: {capacity: 64MiB, attach: blk}, native: {capacity: 64MiB, attach: scsi}";
const CLIENTS: u64 = 3;
/// In sectors. The last is the most that a client puts into one command.
const LENGTHS: [usize; 5] = [1, 2, 7, 33, 64];
const SECTOR: usize = 4096;

/// Makes the block layer cut each write to the command port into single pages, and returns the
/// port.
fn splinter_the_port() -> String {
    let mut disks = fs::read_dir("/sys/block").unwrap().flatten();
    let is_port = |disk: &fs::DirEntry| {
        fs::read_to_string(disk.path().join("serial")).is_ok_and(|serial| serial == "smrport-port")
    };
    let port = disks.find(is_port).unwrap();
    fs::write(port.path().join("queue/max_sectors_kb"), "4").unwrap();
    format!("/dev/{}", port.file_name().display())
}

fn combine_and_check(variable: &str, client: u64) {
    let (mut drive, start) = (inside::drive(variable), Lba(client * 1000));
    let mut expected = vec![0; 64 * SECTOR];
    for length in LENGTHS {
        let mut sent = vec![0; length * SECTOR];
        Seed(client).with(length as u64).fill(&mut sent);
        drive.composite(Operator::Xor, start, &sent).unwrap();
        expected.iter_mut().zip(sent).for_each(|(stored, sent)| *stored ^= sent);
        let mut stored = vec![0; expected.len()];
        drive.read(start, &mut stored).unwrap();
        assert!(stored == expected, "{variable}, client {client}, {length} sectors");
    }
}

#[test]
fn a_composite_command_runs_exactly_once_through_both_transports() {
    let results = inside::run(DRIVES, "cpus: 4", || {
        let port = splinter_the_port();
        thread::scope(|scope| {
            for variable in ["DRIVE_PORT", "DRIVE_NATIVE"] {
                (0..CLIENTS).for_each(|n| _ = scope.spawn(move || combine_and_check(variable, n)));
            }
        });
        // Stray I/O: a partition scan, and the first slot copied onto itself.
        let stray =
            format!("blockdev --rereadpt {port}; dd if={port} of={port} bs=1M count=5 conv=fsync");
        assert!(process::Command::new("sh").args(["-ec", &stray]).status().unwrap().success());
    });
    if let Some(results) = results {
        let sent = 2 * CLIENTS * LENGTHS.len() as u64;
        assert_eq!(results.metric("drive.composite_ops"), sent as f64);
    }
}
