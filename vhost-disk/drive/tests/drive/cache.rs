//! What a power cut loses.

use smrlab_scsi::{Command, Data, ModeForm, Sense};
use smrlab_units::Lba;

use crate::bench::{Bench, CONVENTIONAL, SHINGLED, extent, sense};

#[test]
fn only_flushed_and_forced_writes_survive() {
    let mut drive = Bench::new(CONVENTIONAL);
    drive.put(0..2, 1).unwrap();
    drive.flush().unwrap();
    drive.put(1..3, 2).unwrap();
    drive.put_fua(9..10, 3).unwrap();
    assert_eq!(drive.marks([0, 1, 2, 9]), [1, 2, 2, 3].map(Some));
    drive.drive_set.power_cut();
    assert_eq!(drive.marks([0, 1, 2, 9]), [1, 1, 0, 3].map(Some));
}

#[test]
fn without_a_cache_every_write_survives() {
    let mut drive = Bench::new(&format!("{CONVENTIONAL}, write_cache: false"));
    assert!(!drive.has_write_cache().unwrap());
    drive.put(0..1, 1).unwrap();
    drive.drive_set.power_cut();
    assert_eq!(drive.mark(0), Some(1));
}

#[test]
fn a_full_cache_writes_out_its_oldest() {
    let mut drive = Bench::new(&format!("{CONVENTIONAL}, cache_size: 16KiB"));
    (0..5).for_each(|sector| drive.put(sector..sector + 1, 1).unwrap());
    drive.drive_set.power_cut();
    assert_eq!(drive.marks(0..5), [1, 1, 1, 0, 0].map(Some));
}

#[test]
fn a_forced_write_is_not_damaged_later_by_an_earlier_cached_one() {
    let mut drive = Bench::new(SHINGLED);
    drive.put(100..101, 1).unwrap();
    drive.put_fua(110..111, 2).unwrap();
    drive.flush().unwrap();
    drive.drive_set.power_cut();
    assert_eq!(drive.marks([100, 110]), [Some(1), Some(2)]);
}

#[test]
fn a_lost_write_does_no_damage() {
    let mut drive = Bench::new(SHINGLED);
    drive.put_fua(110..111, 1).unwrap();
    drive.put(100..101, 2).unwrap();
    assert_eq!(drive.mark(110), None);
    drive.drive_set.power_cut();
    assert_eq!(drive.marks([100, 110]), [None, Some(1)]);
}

#[test]
fn mode_select_flushes_and_turns_the_cache_off_until_the_power_goes() {
    let mut drive = Bench::new(CONVENTIONAL);
    let select = |drive: &mut Bench, byte: usize, value: u8| {
        let mut list = [vec![0; 8], drive.mode_page(0x08).unwrap().unwrap()].concat();
        list[8 + byte] = value;
        let length = list.len() as u32;
        drive.execute(Command::ModeSelect { form: ModeForm::Ten, length }, Data::ToDrive(&list))
    };
    assert_eq!(sense(select(&mut drive, 3, 1)), Sense::INVALID_PARAMETER);
    drive.put(0..1, 1).unwrap();
    select(&mut drive, 2, 0).unwrap();
    drive.put(1..2, 1).unwrap();
    drive.drive_set.power_cut();
    assert_eq!(drive.marks(0..2), [Some(1); 2]);
    assert!(drive.has_write_cache().unwrap());
}

#[test]
fn a_read_only_drive_takes_a_flush_and_refuses_changes() {
    let mut drive = Bench::new(&format!("{CONVENTIONAL}, read_only: true"));
    drive.flush().unwrap();
    assert_eq!(sense(drive.write(Lba(0), &[1; 4096])), Sense::WRITE_PROTECTED);
    assert_eq!(sense(drive.write_zeroes(extent(0..1))), Sense::WRITE_PROTECTED);
    assert_eq!(sense(drive.unmap(&[extent(0..1)])), Sense::WRITE_PROTECTED);
}
