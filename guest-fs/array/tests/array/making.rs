//! Making an array, and finding it again.

use smrlab_array::{Array, ArrayConfig, ArrayRequest, Error, Update};
use smrlab_scsi::Tag;
use smrlab_units::{Bytes, Lba};

use crate::env::{SMALL, SWEEP, TestEnv, config, connect, drives, extent};

#[test]
fn what_cannot_make_an_array_is_named() {
    let usual = config(1, Update::Composite);
    for (last, config, complaint) in [
        (SMALL, ArrayConfig { parities: 4, ..usual }, "1, 2 or 3 parities"),
        (SMALL, ArrayConfig { parities: 3, ..usual }, "needs 4 to 255 drives, and has 3"),
        (SMALL, ArrayConfig { stripe_unit: Bytes(1000), ..usual }, "not whole 512-byte sectors"),
        (SMALL, ArrayConfig { stripe_unit: Bytes::mib(1), ..usual }, "less than two stripe units"),
        (SMALL, ArrayConfig { drive_size: Some(Bytes::mib(1)), ..usual }, "only 128KiB"),
        ("capacity: 1MiB", usual, "4096-byte ones"),
        ("kind: caveat-scriptor, capacity: 64MiB, sector_size: 512", usual, "in place"),
    ] {
        let drives = connect(&drives([SMALL, SMALL, last]));
        let error = Array::create(drives, &[0, 1, 2], &config).err().unwrap().to_string();
        assert!(error.contains(complaint), "{error}");
    }
    assert!(matches!(Array::assemble(connect(&drives([SMALL]))), Err(Error::NoLabel)));
}

#[test]
fn a_new_array_takes_the_place_of_an_old_one() {
    let mut env = TestEnv::new(SMALL, 5, 0, config(1, Update::Composite));
    env.fill();
    Array::create(connect(&env.drives), &[3, 2, 1], &config(2, Update::Composite)).unwrap();
    env.power_cut();
    assert_eq!(env.array.member_drives(), [Some(3), Some(2), Some(1)]);
    assert!(env.read(0..248).unwrap().iter().all(|&byte| byte == 0));
    assert_eq!(env.mismatches(), 0);
}

#[test]
fn the_label_is_as_the_manual_gives_it() {
    let env = TestEnv::new(SMALL, 3, 0, config(1, Update::Composite));
    let mut sector = [0; 512];
    connect(&env.drives)[2].read(Lba(0), &mut sector).unwrap();
    assert_eq!(&sector[..12], b"SMRLABAR\0\0\0\x01");
    assert_eq!(sector[24..39], [0, 0, 0, 0, 0, 0, 0, 31, 0, 0, 0, 8, 3, 1, 2]);
    assert_eq!(sector[48..51], [0, 1, 2]);
}

#[test]
fn requests_and_rebuilds_that_make_no_sense_are_refused() {
    let TestEnv { mut array, .. } = TestEnv::new(SMALL, 3, 1, config(1, Update::Composite));
    assert!(array.submit(Tag(0), ArrayRequest::Read(extent(&(490..497)))).is_err());
    assert!(array.submit(Tag(0), ArrayRequest::Write(Lba(0), vec![0; 100])).is_err());
    let error = array.rebuild(3, &SWEEP, |_, _| ()).unwrap_err();
    assert_eq!(error.to_string(), "no drive of the array has failed");
}
