//! The clock, and detached commands.

use std::thread;
use std::time::{Duration, Instant};

use smrlab_drive::{Drive, DriveSet, FaultKind};
use smrlab_scsi::{Client, Command, Data, Sense, Tag};
use smrlab_units::{Lba, Seed, Time};

use crate::bench::{Bench, CONVENTIONAL, config, extent, sense};

fn two_drives() -> [Client; 2] {
    let drive = || Drive::temporary(config("capacity: 100GB"), Seed(1)).unwrap();
    let drive_set = DriveSet::new(vec![drive(), drive()]);
    [0, 1].map(|index| Client::connect(drive_set.drive(index)).unwrap())
}

fn detach_read(client: &mut Client, tag: u64, sector: u64) {
    client.detached(Tag(tag), |client| client.read_dataless(extent(sector..sector + 1))).unwrap();
}

#[test]
fn only_commands_and_idling_move_the_clock() {
    let mut drive = Bench::new(CONVENTIONAL);
    let start = drive.now().unwrap();
    assert_eq!(drive.now().unwrap(), start);
    assert_eq!(drive.idle(Time::seconds(5)).unwrap(), start + Time::seconds(5));
    drive.get(4000..4001).unwrap();
    assert!(drive.now().unwrap() > start + Time::seconds(5));
    assert_eq!(drive.head_position().unwrap(), Lba(4001));
    assert_eq!(sense(drive.idle(Time::MAX)), Sense::INVALID_FIELD);
}

#[test]
fn a_detached_command_takes_as_long_as_an_ordinary_one() {
    let ([mut ordinary, _], [mut detached, _]) = (two_drives(), two_drives());
    ordinary.read(Lba(9_000_000), &mut [0; 4096]).unwrap();
    detach_read(&mut detached, 7, 9_000_000);
    let completion = detached.next_completion(None).unwrap().unwrap();
    assert_eq!((completion.tag, completion.at), (Tag(7), ordinary.now().unwrap()));
    assert_eq!(detached.now().unwrap(), completion.at);
    assert_eq!(detached.next_completion(None).unwrap(), None);
}

#[test]
fn whoever_hears_an_early_reply_finds_that_its_time_has_passed() {
    let read = Command::Read { extent: extent(4000..4001), force_unit_access: false };
    let [mut ordinary, early] = [(); 2].map(|()| Bench::new(CONVENTIONAL));
    ordinary.execute(read, Data::FromDrive(&mut [0; 4096])).unwrap();
    let (_, ticket) =
        early.drive_set.drive(0).begin(&read.encode(), Data::FromDrive(&mut [0; 4096]));
    let (drive_set, mut listener) = (early.drive_set.clone(), None);
    let reply = || {
        listener = Some(thread::spawn(move || drive_set.now()));
        thread::sleep(Duration::from_millis(50));
    };
    early.drive_set.drive(0).finish_after(reply, [ticket].into_iter());
    assert_eq!(listener.unwrap().join().unwrap(), ordinary.drive_set.now());
}

#[test]
fn drives_on_one_clock_work_at_the_same_time() {
    let [mut alone, _] = two_drives();
    detach_read(&mut alone, 1, 9_000_000);
    let [mut one, mut other] = two_drives();
    detach_read(&mut one, 1, 9_000_000);
    detach_read(&mut other, 1, 9_000_000);
    assert_eq!(other.next_completion(None).unwrap(), alone.next_completion(None).unwrap());
    assert_eq!(one.next_completion(None).unwrap(), None);
}

#[test]
fn completions_come_in_order_of_time_even_after_idling() {
    for idle in [Time::ZERO, Time::seconds(10)] {
        let mut clients = two_drives();
        for tag in 0..40 {
            detach_read(&mut clients[tag as usize % 2], tag, Seed(1).with(tag).0 % 20_000_000);
        }
        clients[0].idle(idle).unwrap();
        let all = Vec::from_iter(std::iter::from_fn(|| clients[0].next_completion(None).unwrap()));
        assert_eq!(all.len(), 40);
        assert!(all.is_sorted_by_key(|completion| completion.at));
        assert!(!all.is_sorted_by_key(|completion| completion.tag), "nothing was reordered");
    }
}

#[test]
fn a_deadline_stops_the_clock_short_of_a_completion() {
    let [mut client, _] = two_drives();
    let deadline = client.now().unwrap() + Time::micros(1);
    detach_read(&mut client, 1, 9_000_000);
    assert_eq!(client.next_completion(Some(deadline)).unwrap(), None);
    assert_eq!(client.now().unwrap(), deadline);
    assert!(client.next_completion(None).unwrap().is_some());
}

#[test]
fn a_dead_drive_fails_its_commands_but_completes_them_and_tells_the_time() {
    let mut drive = Bench::new(CONVENTIONAL);
    drive.drive_set.drive(0).inject(FaultKind::Dead).unwrap();
    assert_eq!(drive.drive_set.drive(0).unfired_faults().len(), 1);
    drive.drive_set.power_cut();
    assert_eq!(sense(drive.detached(Tag(3), |drive| drive.flush())), Sense::UNIT_FAILURE);
    assert_eq!(drive.next_completion(None).unwrap().unwrap().tag, Tag(3));
    assert!(drive.drive_set.drive(0).unfired_faults().is_empty());
}

/// Only lower bounds, which hold however slow the machine is.
#[test]
fn a_real_clock_holds_replies_back_and_counts_pauses() {
    let mut drive = Bench::new(&format!(
        "{CONVENTIONAL}, clock: real, faults: {{soft_failure_rate: 1, retry_time: 50ms}}"
    ));
    let start = Instant::now();
    drive.get(0..2).unwrap();
    assert!(Time::from(start.elapsed()) >= Time::millis(100));
    let before = drive.now().unwrap();
    std::thread::sleep(Time::millis(30).into());
    assert!(drive.now().unwrap() >= before + Time::millis(30));
}
