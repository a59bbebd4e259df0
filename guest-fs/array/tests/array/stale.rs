//! A member that has missed a write is never read again, whatever happens to the others' labels.
//!
//! The labels are in sectors 0 and 7 of each drive.

use smrlab_array::{ArrayRequest, Error, Update};
use smrlab_units::{Lba, Seed};

use crate::env::{SECTOR, SMALL, TestEnv, config, connect};

fn filled(members: usize, parities: usize) -> TestEnv {
    let mut env = TestEnv::new(SMALL, members, 0, config(parities, Update::ReadModifyWrite));
    env.fill();
    env.run(ArrayRequest::Flush).unwrap();
    env
}

#[test]
fn a_mirror_survives_a_dead_drive_a_bad_label_and_a_blank_drive() {
    for trouble in 0..3 {
        let mut env = filled(2, 1);
        match trouble {
            0 => env.kill(1),
            1 => env.faults[1].lock().unwrap().unreadable.extend([Lba(0)]),
            _ => {
                env = filled(3, 1);
                connect(&env.drives)[0].write_fua(Lba(0), &[0; 256 * SECTOR]).unwrap();
            }
        }
        env.power_cut();
        assert!(env.is_intact(), "trouble {trouble}");
    }
}

#[test]
fn reads_give_the_newest_data_or_an_error() {
    let (mut whole, mut refused) = (0, 0);
    for seed in (0..150).map(Seed) {
        let below = |what: &str, limit: u64| seed.named(what).0 % limit;
        let (members, parities) = [(2, 1), (3, 2), (3, 1), (4, 2)][below("shape", 4) as usize];
        let mut env = filled(members, parities);
        let stale = below("stale", members as u64) as usize;
        // The drive may refuse its label too: not at all, until the next flush, or for good.
        let label_refused = below("label", 3);
        let first = if label_refused == 0 { 8 } else { 0 };
        env.faults[stale].lock().unwrap().unwritable.extend((first..256).map(Lba));
        env.fill();
        if label_refused < 2 {
            env.faults[stale].lock().unwrap().unwritable.clear();
        }
        env.run(ArrayRequest::Flush).unwrap();
        for drive in (0..members).filter(|&drive| drive != stale) {
            match seed.with(drive as u64).0 % 5 {
                0 => {}
                1 | 2 => env.kill(drive),
                3 => env.faults[drive].lock().unwrap().unreadable.extend([Lba(0)]),
                _ => env.faults[drive].lock().unwrap().unreadable.extend([Lba(0), Lba(7)]),
            }
        }
        match env.try_power_cut() {
            Err(Error::MayBeStale) => refused += 1,
            assembled => {
                assembled.unwrap();
                for sector in 0..64 {
                    let expected = env.expected[sector as usize * SECTOR..][..SECTOR].to_vec();
                    let read = env.read(sector..sector + 1);
                    whole += u32::from(read.is_ok());
                    assert!(read.ok().is_none_or(|data| data == expected), "{seed:?}: {sector}");
                }
            }
        }
    }
    assert!(whole > 3000 && refused > 0, "{whole} {refused}");
}
