//! Commands that stay in flight, their latencies, and drives that do not wait for each other.

use std::sync::mpsc;
use std::thread;

use smrlab_drive::{Drive, DriveHandle, DriveSet, Recording, Token};
use smrlab_scsi::{Client, Command, Data, Tag};
use smrlab_units::{Lba, Seed, Time};

use crate::bench::{Bench, CONVENTIONAL, config, extent, fault};

fn drives(count: usize, keys: &str) -> DriveSet {
    DriveSet::new((0..count).map(|_| Drive::temporary(config(keys), Seed(1)).unwrap()).collect())
}

fn random_sector(number: u64) -> u64 {
    Seed(1).with(number).0 % 20_000_000
}

fn submit_read(drive: &DriveHandle, number: u64) {
    let sector = random_sector(number);
    let read = Command::Read { extent: extent(sector..sector + 1), force_unit_access: false };
    let submitted = drive.submit(Token(number), &read.encode(), Data::FromDrive(&mut [0; 4096]));
    assert!(submitted.is_in_flight && submitted.reply.sense.is_none());
}

fn advance(drive_set: &DriveSet) -> Vec<Token> {
    let mut completed = Vec::new();
    drive_set.advance(&mut completed);
    completed
}

fn metric(drive_set: &DriveSet, name: &str) -> Option<f64> {
    let metrics = drive_set.latencies().metrics();
    metrics.into_iter().find(|(known, _)| *known == name).map(|(_, value)| value)
}

#[test]
fn submitted_commands_complete_as_detached_ones_do() {
    let [submitted, detached] = [(); 2].map(|()| drives(2, "capacity: 100GB"));
    let connect = |set: &DriveSet| [0, 1].map(|index| Client::connect(set.drive(index)).unwrap());
    let (_, mut clients) = (connect(&submitted), connect(&detached));
    for number in 0..400 {
        let (index, sector) = (number as usize % 2, random_sector(number));
        submit_read(&submitted.drive(index), number);
        let read = |client: &mut Client| client.read_dataless(extent(sector..sector + 1));
        clients[index].detached(Tag(number), read).unwrap();
        if number >= 15 {
            let expected = clients[0].next_completion(None).unwrap().unwrap();
            assert_eq!(advance(&submitted), [Token(expected.tag.0)]);
            assert_eq!(submitted.now(), expected.at);
        }
    }
    assert_eq!(submitted.latencies(), detached.latencies());
}

#[test]
fn the_latency_metrics_agree_with_the_clock() {
    let drive_set = drives(1, "capacity: 100GB");
    let (mut arrivals, mut latencies) = (Vec::new(), Vec::new());
    for number in 0..1007 {
        if number < 1000 {
            arrivals.push(drive_set.now());
            submit_read(&drive_set.drive(0), number);
        }
        if number >= 7 {
            let [Token(done)] = advance(&drive_set)[..] else { panic!("one completes at a time") };
            latencies.push((drive_set.now() - arrivals[done as usize]).as_millis_f64());
        }
    }
    latencies.sort_by(f64::total_cmp);
    let mean = latencies.iter().sum::<f64>() / 1000.0;
    for (name, expected) in [
        ("drive.read_mean_ms", mean),
        ("drive.read_p50_ms", latencies[499]),
        ("drive.read_p99_ms", latencies[989]),
        ("drive.read_max_ms", latencies[999]),
    ] {
        assert!((metric(&drive_set, name).unwrap() / expected - 1.0).abs() < 1e-3, "{name}");
    }
    assert!((7.9..8.0).contains(&metric(&drive_set, "drive.mean_queue_depth").unwrap()));
    assert_eq!(metric(&drive_set, "drive.write_p99_ms"), None);
}

#[test]
fn a_refused_command_does_not_shorten_the_latencies() {
    let mut drive = Bench::new(CONVENTIONAL);
    drive.put_fua(0..1, 1).unwrap();
    let before = drive.drive_set.latencies();
    assert!(drive.put(1 << 30..(1 << 30) + 1, 1).is_err());
    assert_eq!((before.writes.count(), drive.drive_set.latencies().writes), (1, before.writes));
}

#[test]
fn a_power_cut_and_a_crash_state_leave_no_command_in_flight() {
    let drive_set = drives(1, "capacity: 100GB");
    drive_set.watch_for_crashes().unwrap();
    let mut crashes = None;
    for round in 0..3 {
        (0..3).for_each(|number| submit_read(&drive_set.drive(0), number));
        match round {
            0 => crashes = drive_set.crash_states().ok(),
            1 => drop(crashes.take().unwrap()),
            _ => drive_set.power_cut(),
        }
        assert_eq!(advance(&drive_set), [0, 1, 2].map(Token), "{round}");
    }
}

#[test]
fn a_drive_that_is_blocked_in_host_io_holds_up_no_other() {
    for clock in ["model", "real"] {
        let drive_set = drives(2, &format!("capacity: 100GB, clock: {clock}"));
        drive_set.keep_history();
        let ((entered, is_blocked), (unblock, may_go_on)) = (mpsc::channel(), mpsc::channel());
        let slow = drive_set.drive(0);
        let writer = thread::spawn(move || {
            slow.submit_write_in_place(Token(99), extent(0..16), false, |_, _| {
                entered.send(()).unwrap();
                may_go_on.recv().map_err(std::io::Error::other)
            })
        });
        is_blocked.recv().unwrap();

        let mut client = Client::connect(drive_set.drive(1)).unwrap();
        client.write(Lba(0), &[1; 4096]).and_then(|()| client.flush()).unwrap();
        submit_read(&drive_set.drive(1), 7);
        let first = std::iter::repeat_with(|| advance(&drive_set)).find(|it| !it.is_empty());
        assert_eq!(first.unwrap(), [Token(7)]);

        unblock.send(()).unwrap();
        assert!(writer.join().unwrap().unwrap().is_in_flight);
        let mut completed = Vec::new();
        drive_set.drive(0).drain(&mut completed);
        assert_eq!(completed, [Token(99)]);
    }
}

/// Returns whether any commands overlapped.
fn record_and_replay_threads(clock: &str) -> bool {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("recording");
    let drive_set = drives(3, &format!("{CONVENTIONAL}, clock: {clock}, cache_size: 1MiB"));
    drive_set.record(&path).unwrap();
    drive_set.drive(1).inject(fault("fault: torn-write, rate: 20%")).unwrap();
    let work = |(seed, drive): (u64, DriveHandle)| {
        let mut completed = Vec::new();
        for number in 0..60 {
            let (start, mut data) = (Seed(seed).with(number).0 % 200, vec![number as u8; 64 << 10]);
            let (extent, force_unit_access) = (extent(start..start + 16), number % 5 == 0);
            let (command, data) = match number % 3 {
                0 => (Command::Read { extent, force_unit_access }, Data::FromDrive(&mut data)),
                _ => (Command::Write { extent, force_unit_access }, Data::ToDrive(&data)),
            };
            let _ = drive.submit(Token(number), &command.encode(), data);
            drive.drive_set().advance(&mut completed);
        }
        drive.drain(&mut completed);
        completed.len()
    };
    let completed: usize = thread::scope(|scope| {
        let threads = (0..).zip(drive_set.drives()).map(|it| scope.spawn(move || work(it)));
        threads.collect::<Vec<_>>().into_iter().map(|thread| thread.join().unwrap()).sum()
    });
    assert_eq!(completed, 180);
    drive_set.finish_recording().unwrap();

    let mut arrivals = Vec::new();
    let replayed = Recording::open(&path).unwrap().replay(|command| {
        assert!(command.replied.unwrap() > command.arrived);
        arrivals.push(command.arrived);
        Ok(())
    });
    let replayed = replayed.unwrap();
    assert!(replayed.is_complete && arrivals.len() == 180 && arrivals.is_sorted());
    assert_eq!(replayed.drive_set().latencies().writes, drive_set.latencies().writes);
    assert!(arrivals[179] > Time::ZERO);
    std::fs::read(&path).unwrap().windows(10).any(|bytes| bytes == b"\"dispatch\"")
}

#[test]
fn commands_that_overlap_on_several_threads_replay_exactly() {
    for clock in ["model", "real"] {
        assert!((0..1000).any(|_| record_and_replay_threads(clock)));
    }
}
