//! The composite operation, and XOR in the controller.

use smrlab_scsi::{Operator, Sense, Tag};
use smrlab_units::{Lba, Time};

use crate::bench::{Bench, CONVENTIONAL, SHINGLED, ZONED, sense};

const STORED: u8 = 0b1100;
const SENT: u8 = 0b1010;

#[test]
fn each_operator_follows_its_truth_table_in_one_media_access() {
    let mut drive = Bench::new(CONVENTIONAL);
    let results = [0x06, 0x08, 0x0e, 0xf3, 0xf7, 0xf1, 0xf9];
    for (&operator, result) in Operator::ALL.iter().zip(results) {
        drive.write_fua(Lba(5), &[STORED; 4096]).unwrap();
        let before = drive.counters();
        drive.composite(operator, Lba(5), &[SENT; 4096]).unwrap();
        let spent = drive.counters().since(&before);
        assert_eq!((spent.composite_ops, spent.media_accesses), (1, 1));
        drive.drive_set.power_cut();
        assert!(drive.get(5..6).unwrap() == [result; 4096], "{operator:?}");
    }
}

#[test]
fn it_takes_the_time_of_a_write() {
    let (mut combined, mut written) = (Bench::new(CONVENTIONAL), Bench::new(CONVENTIONAL));
    combined.composite(Operator::Xor, Lba(3000), &[SENT; 8192]).unwrap();
    written.write_fua(Lba(3000), &[SENT; 8192]).unwrap();
    assert_eq!(combined.now().unwrap(), written.now().unwrap());
}

#[test]
fn it_obeys_shingles_and_zones() {
    let mut drive = Bench::new(SHINGLED);
    drive.put(100..120, 1).unwrap();
    drive.composite(Operator::And, Lba(100), &[0; 4096]).unwrap();
    assert_eq!(drive.marks([100, 106, 107, 117]), [Some(0), Some(1), None, Some(1)]);
    let failed = drive.composite(Operator::Not, Lba(106), &[0; 8192]);
    assert_eq!(sense(failed), Sense::UNRECOVERED_READ.at(Lba(107)));
    assert_eq!(drive.marks([106, 117]), [Some(1); 2]);

    let mut drive = Bench::new(ZONED);
    drive.put(32..33, 1).unwrap();
    let rewrite = drive.composite(Operator::Xor, Lba(32), &[SENT; 4096]);
    assert_eq!(sense(rewrite), Sense::UNALIGNED_WRITE.at(Lba(33)));
}

/// What sector 3000 holds after a cut this long before a composite operation would have ended.
fn cut_early_by(early: Time, battery: bool) -> Option<u8> {
    let begin = || {
        let mut drive = Bench::new(&format!("{CONVENTIONAL}, battery: {battery}"));
        drive.write_fua(Lba(3000), &vec![STORED; 64 * 4096]).unwrap();
        let data = vec![SENT; 64 * 4096];
        drive.detached(Tag(1), |drive| drive.composite(Operator::Xor, Lba(3000), &data)).unwrap();
        drive
    };
    let end = begin().next_completion(None).unwrap().unwrap().at;
    let mut drive = begin();
    let now = drive.now().unwrap();
    drive.idle(end - early - now).unwrap();
    drive.drive_set.power_cut();
    drive.get(3000..3001).ok().map(|data| data[0])
}

#[test]
fn a_power_cut_leaves_the_old_data_the_new_or_an_error() {
    // Writing 64 sectors takes 2.1 ms.
    let (before, during, after) = (Time::seconds(1), Time::millis(1), Time::ZERO);
    let new = Some(STORED ^ SENT);
    assert_eq!(
        [before, during, after].map(|early| cut_early_by(early, false)),
        [Some(STORED), None, new]
    );
    assert_eq!(
        [before, during, after].map(|early| cut_early_by(early, true)),
        [Some(STORED), new, new]
    );
}

#[test]
fn the_controller_updates_data_and_parity() {
    let mut drive = Bench::new(CONVENTIONAL);
    drive.write(Lba(0), &[STORED; 8192]).unwrap();
    drive.xd_write(Lba(0), &[SENT; 4096]).unwrap();
    let mut difference = [0; 4096];
    drive.xd_read(Lba(0), &mut difference).unwrap();
    assert!(difference == [STORED ^ SENT; 4096]);
    drive.xp_write(Lba(1), &difference).unwrap();
    assert!(drive.get(0..2).unwrap() == [SENT; 8192]);
    assert_eq!(sense(drive.xd_read(Lba(0), &mut difference)), Sense::INVALID_FIELD);
}
