//! What faults leave behind, against the write cache: only a write that lands heals a sector.

use std::ops::Range;

use proptest::prelude::*;
use smrlab_drive::Drive;
use smrlab_scsi::Client;
use smrlab_units::Seed;

use crate::bench::{Bench, CONVENTIONAL, ZONED, config, extent, seeded_cases};

const MANAGED: &str = "kind: drive-managed, capacity: 8MiB, track_size: 32KiB, band_size: 256KiB, \
                       media_cache_size: 1MiB, write_cache: true";
const SECTORS: u64 = 8;

#[test]
fn a_sector_is_bad_again_when_the_write_that_healed_it_is_lost() {
    for keys in [CONVENTIONAL, ZONED, MANAGED] {
        let mut drive = Bench::new(keys);
        drive.put_fua(0..3, 1).unwrap();
        drive.inject("fault: unreadable, start: 0B, length: 12KiB");
        drive.put_fua(0..1, 2).unwrap();
        drive.put(1..2, 2).unwrap();
        drive.write_zeroes(extent(2..3)).unwrap();
        assert_eq!(drive.marks(0..3), [2, 2, 0].map(Some));
        drive.drive_set.power_cut();
        assert_eq!(drive.marks(0..3), [Some(2), None, None], "{keys}");
        assert_eq!(drive.drive_set.drive(0).faults()[0].met, 3);
    }
}

#[test]
fn a_lost_write_gives_weak_sectors_no_new_draw() {
    let mut drive = Bench::new(&format!("{CONVENTIONAL}, faults: {{hard_failure_rate: 50%}}"));
    let failures =
        |drive: &mut Bench| Vec::from_iter(drive.marks(0..64).iter().map(Option::is_none));
    drive.put_fua(0..64, 1).unwrap();
    let before = failures(&mut drive);
    (2..4).for_each(|mark| drive.put(0..64, mark).unwrap());
    assert_ne!(failures(&mut drive), before);
    drive.drive_set.power_cut();
    assert_eq!(failures(&mut drive), before);
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Health {
    Sound,
    Corrupt,
    Unreadable,
    UnreadableForGood,
}

#[derive(Debug, Clone)]
enum Step {
    Write { sectors: Range<u64>, forced: bool },
    Unmap(Range<u64>),
    Damage(Range<u64>, Health),
    Flush,
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let sectors = || (0..SECTORS, 1..4u64).prop_map(|(at, count)| at..SECTORS.min(at + count));
    let health = prop_oneof![
        3 => Just(Health::Corrupt),
        3 => Just(Health::Unreadable),
        1 => Just(Health::UnreadableForGood),
    ];
    let step = prop_oneof![
        6 => (sectors(), prop::bool::weighted(0.2))
            .prop_map(|(sectors, forced)| Step::Write { sectors, forced }),
        2 => sectors().prop_map(Step::Unmap),
        4 => (sectors(), health).prop_map(|(sectors, health)| Step::Damage(sectors, health)),
        1 => Just(Step::Flush),
    ];
    prop::collection::vec(step, 1..14)
}

/// For each sector, the marks and healths that a cut may leave, with the present ones last.
type Allowed = Vec<Vec<(u8, Health)>>;

fn carry_out(drive: &mut Bench, allowed: &mut Allowed, mark: u8, step: &Step) {
    let sectors = match step.clone() {
        Step::Write { sectors, forced } => {
            let write = if forced { Bench::put_fua } else { Bench::put };
            write(drive, sectors.clone(), mark).map(|()| sectors).unwrap()
        }
        Step::Unmap(sectors) => drive.unmap(&[extent(sectors.clone())]).map(|()| sectors).unwrap(),
        Step::Damage(sectors, health) => {
            let kind = match health {
                Health::Corrupt => "corruption",
                Health::Unreadable => "unreadable",
                _ => "unreadable, heals: false",
            };
            let (start, length) = (sectors.start * 4, (sectors.end - sectors.start) * 4);
            drive.inject(&format!("fault: {kind}, start: {start}KiB, length: {length}KiB"));
            sectors
        }
        Step::Flush => drive.flush().map(|()| 0..SECTORS).unwrap(),
    };
    for states in &mut allowed[sectors.start as usize..sectors.end as usize] {
        let now = *states.last().unwrap();
        let healed = if now.1 == Health::UnreadableForGood { now.1 } else { Health::Sound };
        match *step {
            Step::Write { forced: true, .. } => *states = vec![(mark, healed)],
            Step::Write { .. } => states.push((mark, healed)),
            Step::Unmap(_) => states.extend([(0, now.1), (0, healed)]),
            Step::Damage(_, health) => states.iter_mut().for_each(|it| it.1 = it.1.max(health)),
            Step::Flush => *states = vec![now],
        }
    }
}

/// Asserts that each sector reads as one of the `moments` allows.
#[track_caller]
fn assert_allowed(drive: &mut Bench, moments: &[Allowed]) {
    for sector in 0..SECTORS {
        let found = drive.get(sector..sector + 1).ok();
        let fits = |&(mark, health): &(u8, Health)| {
            let expected = drive.pattern(sector..sector + 1, mark);
            let wrong = |data: &Vec<u8>| data.iter().zip(&expected).filter(|(a, b)| a != b).count();
            match health {
                Health::Sound => found.as_ref().map(wrong) == Some(0),
                Health::Corrupt => matches!(found.as_ref().map(wrong), Some(1..=8)),
                _ => found.is_none(),
            }
        };
        let mut states = moments.iter().flat_map(|allowed| &allowed[sector as usize]);
        let found = found.as_ref().map(|data| data[100]);
        assert!(states.any(fits), "sector {sector} has {found:?}, not one of {moments:?}");
    }
}

proptest! {
    #![proptest_config(seeded_cases(90))]

    #[test]
    fn no_cut_leaves_old_data_healed_or_new_damage_undone(
        steps in steps(), kind in 0..3usize, ending in 0..4,
    ) {
        let folder = tempfile::tempdir().unwrap();
        let image = folder.path().join("image");
        let keys = config([CONVENTIONAL, ZONED, MANAGED][kind]);
        let mut drive = Bench::around(Drive::create(&image, keys, Seed(1)).unwrap());
        drive.put_fua(0..SECTORS, 1).unwrap();
        drive.drive_set.watch_for_crashes().unwrap();
        let mut moments = vec![vec![vec![(1, Health::Sound)]; SECTORS as usize]];
        // A zoned drive has no UNMAP.
        let steps = steps.iter().filter(|step| kind != 1 || !matches!(step, Step::Unmap(_)));
        for (mark, step) in (2..).zip(steps) {
            let mut allowed = moments.last().unwrap().clone();
            carry_out(&mut drive, &mut allowed, mark, step);
            Client::mark(&mut drive, "step").unwrap();
            moments.push(allowed);
        }
        let crashes = drive.drive_set.crash_states().unwrap();
        for state in crashes.states(Seed(1)).take(20) {
            crashes.load(&state).unwrap();
            let done = state.marks.len();
            assert_allowed(&mut drive, &moments[done..moments.len().min(done + 2)]);
        }
        drop(crashes);
        let mut allowed = moments.pop().unwrap();
        match ending {
            0 => drive.drive_set.power_cut(),
            1 => drive.inject("fault: power-cut"),
            2 => carry_out(&mut drive, &mut allowed, 0, &Step::Flush),
            _ => {}
        }
        if ending < 2 {
            drive.drive_set.power_cut();
            assert_allowed(&mut drive, std::slice::from_ref(&allowed));
        }
        drop(drive);
        assert_allowed(&mut Bench::around(Drive::open(&image).unwrap()), &[allowed]);
    }
}
