//! The maps and samples for reports.

use smrlab_units::{Bytes, Lba, Time};

use crate::bench::{Bench, SHINGLED, ZONED, extent};

#[test]
fn a_long_run_keeps_few_samples_and_ends_with_the_drive_as_it_is() {
    let mut drive = Bench::new(SHINGLED);
    drive.drive_set.keep_history();
    for _ in 0..2000 {
        drive.put(0..24, 1).unwrap();
        drive.idle(Time::seconds(1)).unwrap();
    }
    let history = drive.drive_set.history();
    assert!((128..=512).contains(&history.traffic.len()) && history.maps.len() <= 48);
    assert_eq!(history.traffic.last().unwrap().bytes_written, Bytes(2000 * 24 * 4096));
    let map = &history.maps.last().unwrap().drives[0];
    assert_eq!(
        (&map.written[..4], &map.damaged[..4]),
        (&[255, 128, 0, 0][..], &[0, 128, 128, 0][..])
    );
}

#[test]
fn a_map_has_the_pointers_of_sequential_zones() {
    let mut drive = Bench::new(ZONED);
    drive.drive_set.keep_history();
    drive.put(48..56, 1).unwrap();
    let last = drive.drive_set.history().maps.pop().unwrap();
    assert_eq!(last.drives[0].pointers, [0, 128, 0, 0, 0, 0, 0]);
    assert_eq!(last.drives[0].open_pointers, [Lba(56)]);
}

#[test]
fn a_small_part_of_a_large_drive_is_mapped_in_detail() {
    let mut drive = Bench::new("capacity: 1TB");
    drive.drive_set.keep_history();
    drive.put(1000..1002, 1).unwrap();
    drive.put(1003..1004, 1).unwrap();
    let last = drive.drive_set.history().maps.pop().unwrap();
    let used = last.drives[0].used_part.as_ref().unwrap();
    assert_eq!((used.extent, &used.written[..]), (extent(1000..1004), &[255, 255, 0, 255][..]));
}

#[test]
fn a_burst_between_long_pauses_keeps_its_own_samples() {
    let mut drive = Bench::new(SHINGLED);
    drive.drive_set.keep_history();
    (0..2000).for_each(|_| _ = drive.idle(Time::seconds(10)).unwrap());
    let start = drive.drive_set.now();
    (0..1000).for_each(|_| drive.put(0..24, 1).unwrap());
    let end = drive.drive_set.now();
    drive.idle(Time::seconds(50_000)).unwrap();
    let traffic = drive.drive_set.history().traffic;
    assert!(traffic.iter().filter(|it| (start..end).contains(&it.time)).count() >= 100);
    let [.., pause_began, last] = traffic[..] else { panic!("{traffic:?}") };
    assert_eq!((pause_began.time, pause_began.bytes_written), (end, last.bytes_written));
}
