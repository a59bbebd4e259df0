//! Crash states: all that the promises allow, and no other.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::ops::Range;

use proptest::prelude::*;
use smrlab_drive::{CrashState, Drive};
use smrlab_scsi::{Client, ZoneAction, ZoneTarget};
use smrlab_units::{Lba, Seed};

use crate::bench::{Bench, CONVENTIONAL, SHINGLED, ZONED, config, seeded_cases};

fn watched(keys: &str) -> Bench {
    let drive = Bench::new(keys);
    drive.drive_set.watch_for_crashes().unwrap();
    drive
}

#[test]
fn unflushed_writes_give_every_subset_and_the_broken_promise_first() {
    let mut drive = watched(CONVENTIONAL);
    drive.put(0..1, 1).unwrap();
    Client::mark(&mut drive, "promised").unwrap();
    (1..4).for_each(|sector| drive.put(sector..sector + 1, 1).unwrap());
    let crashes = drive.drive_set.crash_states().unwrap();
    let contents = |state: CrashState| {
        crashes.load(&state).unwrap();
        assert_eq!(state.marks, ["promised"]);
        drive.marks(0..4)
    };
    let seen: Vec<_> = crashes.states(Seed(1)).map(contents).collect();
    assert_eq!(seen[0], [Some(0); 4]);
    assert_eq!((seen.len(), BTreeSet::from_iter(&seen).len()), (16, 16));
}

#[test]
fn a_check_leaves_no_trace_on_the_next_state_or_on_the_drive() {
    let folder = tempfile::tempdir().unwrap();
    let [base, kept] = ["base", "kept"].map(|name| folder.path().join(name));
    Bench::around(Drive::create(&base, config(CONVENTIONAL), Seed(1)).unwrap())
        .put_fua(0..1, 1)
        .unwrap();
    let mut drive = Bench::new(&format!("image: {base:?}"));
    drive.put(1..3, 2).unwrap();
    drive.drive_set.watch_for_crashes().unwrap();
    for mark in 3..6 {
        drive.put_fua(2..3, mark).unwrap();
    }
    let before = drive.counters();
    let crashes = drive.drive_set.crash_states().unwrap();
    let mut seen = BTreeSet::new();
    for state in crashes.states(Seed(1)) {
        crashes.load(&state).unwrap();
        if seen.is_empty() {
            drive.drive_set.drive(0).save_image(&kept).unwrap();
        }
        seen.insert(drive.marks(0..3));
        drive.put_fua(0..3, 9).unwrap();
        drive.inject("fault: dead");
    }
    assert_eq!(seen, (2..6).map(|last| vec![Some(1), Some(2), Some(last)]).collect());
    drop(crashes);
    assert_eq!(drive.counters(), before);
    assert_eq!(drive.marks(0..3), [1, 2, 5].map(Some));
    assert!(seen.contains(&Bench::around(Drive::open(&kept).unwrap()).marks(0..3)));
}

#[test]
fn shrinking_finds_the_writes_that_matter() {
    let mut drive = watched(CONVENTIONAL);
    Client::mark(&mut drive, "begun").unwrap();
    (0..200).for_each(|sector| drive.put(sector..sector + 1, 1).unwrap());
    Client::mark(&mut drive, "done").unwrap();
    let crashes = drive.drive_set.crash_states().unwrap();
    let worst = crashes.states(Seed(1)).next().unwrap();
    assert_eq!(worst.lost.len(), 200);
    let mut checks = 0;
    let fails = |state: &CrashState| {
        crashes.load(state).unwrap();
        checks += 1;
        Ok::<_, Infallible>(drive.marks([17, 150]) == [Some(0); 2])
    };
    let Ok(least) = crashes.shrink(&worst, fails);
    assert_eq!(Vec::from_iter(least.lost.iter().map(|write| write.extent.start.0)), [17, 150]);
    assert_eq!(least.lost[0].to_string(), "write 18, of 1 sector at 17, after mark `begun`");
    assert!(checks < 60, "{checks}");
}

#[test]
fn no_more_is_lost_than_the_cache_holds() {
    let mut drive = watched(&format!("{CONVENTIONAL}, cache_size: 12KiB"));
    (0..10).for_each(|sector| drive.put(sector..sector + 1, 1).unwrap());
    let crashes = drive.drive_set.crash_states().unwrap();
    assert_eq!(crashes.states(Seed(1)).map(|state| state.lost.len()).max(), Some(3));
}

#[derive(Debug, Clone)]
enum Step {
    Write { place: u64, length: u64, forced: bool },
    Flush,
    Reset(u64),
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let write = (0..64u64, 1..5u64, prop::bool::weighted(0.2))
        .prop_map(|(place, length, forced)| Step::Write { place, length, forced });
    let step =
        prop_oneof![8 => write, 1 => Just(Step::Flush), 1 => (2..4u64).prop_map(Step::Reset)];
    prop::collection::vec(step, 1..16)
}

/// What a step did, with no cache to think of.
#[derive(Debug)]
struct Done {
    /// What it left in each sector that it changed; `None` is damage.
    left: Vec<(u64, Option<u8>)>,
    is_forced: bool,
    is_flush: bool,
    /// The sequential zones' pointers afterwards.
    pointers: [u64; 2],
}

fn carry_out(drive: &mut Bench, keys: &str, steps: &[Step]) -> Vec<Done> {
    let mut pointers = [32, 48];
    let mut done = Vec::new();
    for (mark, step) in (2..).zip(steps) {
        let fill = |sectors: Range<u64>, with| sectors.map(move |sector| (sector, with));
        let (mut left, mut is_forced) = (Vec::new(), false);
        match *step {
            Step::Write { place, length, forced } => {
                let mut sectors = place..place + length;
                if keys == ZONED {
                    let zone = (place / 16).checked_sub(2).map(|zone| &mut pointers[zone as usize]);
                    let start = zone.as_deref().copied().unwrap_or(place);
                    sectors = start..(start + length).min((place / 16 + 1) * 16);
                    zone.into_iter().for_each(|pointer| *pointer = sectors.end);
                }
                let write = if forced { Bench::put_fua } else { Bench::put };
                write(drive, sectors.clone(), mark).unwrap();
                left.extend(fill(sectors.clone(), Some(mark)));
                if keys == SHINGLED {
                    left.extend(fill((sectors.start + 7).max(sectors.end)..sectors.end + 16, None));
                }
                is_forced = forced;
            }
            Step::Reset(zone) if keys == ZONED => {
                let target = ZoneTarget::Zones { start: Lba(zone * 16), count: 1 };
                drive.manage_zones(ZoneAction::Reset, target).unwrap();
                pointers[zone as usize - 2] = zone * 16;
                left.extend(fill(zone * 16..zone * 16 + 16, Some(0)));
                is_forced = true;
            }
            Step::Reset(_) => {}
            Step::Flush => drive.flush().unwrap(),
        }
        Client::mark(drive, &mark.to_string()).unwrap();
        done.push(Done { left, is_forced, is_flush: matches!(step, Step::Flush), pointers });
    }
    done
}

proptest! {
    #![proptest_config(seeded_cases(60))]

    #[test]
    fn no_state_breaks_a_promise(steps in steps(), kind in 0..3usize) {
        let keys = [CONVENTIONAL, SHINGLED, ZONED][kind];
        let mut drive = Bench::new(keys);
        let prepared = if keys == ZONED { 32 } else { 100 };
        drive.put(0..prepared, 1).unwrap();
        drive.drive_set.watch_for_crashes().unwrap();
        let done = carry_out(&mut drive, keys, &steps);
        let crashes = drive.drive_set.crash_states().unwrap();
        for state in crashes.states(Seed(1)).take(40) {
            crashes.load(&state).unwrap();
            let found = drive.marks(0..90);
            // The step after the last mark may have been under way.
            let (acknowledged, begun) = (state.marks.len(), done.len().min(state.marks.len() + 1));
            let flushed = done[..acknowledged].iter().rposition(|step| step.is_flush).unwrap_or(0);
            for (sector, found) in (0..).zip(&found) {
                let mut allowed = vec![Some(u8::from(sector < prepared))];
                for (number, step) in done[..begun].iter().enumerate() {
                    let Some(&(_, left)) = step.left.iter().find(|it| it.0 == sector) else { continue };
                    if number < flushed || step.is_forced && number < acknowledged {
                        allowed.clear();
                    } else if keys == SHINGLED {
                        // A torn write damages its own later sectors.
                        allowed.push(None);
                    }
                    allowed.push(left);
                }
                prop_assert!(allowed.contains(found), "sector {sector} has {found:?} in {state:?}");
            }
            for zone in (0..2).filter(|_| keys == ZONED) {
                let (start, held) = (32 + zone * 16, &found[32 + zone * 16..48 + zone * 16]);
                let prefix = held.iter().take_while(|&&mark| mark != Some(0)).count();
                prop_assert!(held[prefix..].iter().all(|&mark| mark == Some(0)));
                let pointer = (start + prefix) as u64;
                prop_assert!(done[..begun].iter().any(|step| step.pointers[zone] >= pointer));
                prop_assert!(prefix == 16 || drive.put(pointer..pointer + 1, 99).is_ok());
            }
        }
    }
}
