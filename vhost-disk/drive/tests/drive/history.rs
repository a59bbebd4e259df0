//! The maps and samples for reports.

use smrlab_units::{Bytes, Time};

use crate::bench::{Bench, SHINGLED, ZONED};

#[test]
fn a_long_run_keeps_few_samples_and_ends_with_the_drive_as_it_is() {
    let mut drive = Bench::new(SHINGLED);
    drive.drive_set.keep_history();
    for _ in 0..2000 {
        drive.put(0..24, 1).unwrap();
        drive.idle(Time::seconds(1)).unwrap();
    }
    let history = drive.drive_set.history();
    assert!((128..=256).contains(&history.traffic.len()) && history.maps.len() <= 48);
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
}
