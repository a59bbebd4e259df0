//! Caveat Scriptor's rules.

use std::ops::{Range, RangeInclusive};

use proptest::prelude::*;
use smrlab_drive::Drive;
use smrlab_scsi::{Command, Data, Sense, Transport};
use smrlab_units::{Lba, Sectors, Seed};

use crate::bench::{Bench, CONVENTIONAL, SHINGLED, config, extent, seeded_cases, sense};

fn damaged_by(dnor: u64, did: u64, sector_size: u32, write: RangeInclusive<u64>) -> Vec<u64> {
    let mut drive = Bench::new(&format!(
        "kind: caveat-scriptor, capacity: 1MiB, unshingled: 0, \
         dnor: {dnor}, did: {did}, sector_size: {sector_size}"
    ));
    drive.put(0..200, 1).unwrap();
    drive.put(*write.start()..write.end() + 1, 2).unwrap();
    (0..200).filter(|&sector| drive.mark(sector).is_none()).collect()
}

#[test]
fn the_damage_table_holds() {
    for size in [512, 4096] {
        assert_eq!(damaged_by(6, 16, size, 100..=100), Vec::from_iter(107..=116));
        assert_eq!(damaged_by(6, 16, size, 100..=103), Vec::from_iter(107..=119));
        assert_eq!(damaged_by(6, 16, size, 100..=119), Vec::from_iter(120..=135));
        assert_eq!(damaged_by(0, 0, size, 100..=103), Vec::<u64>::new());
    }
}

#[test]
fn a_read_delivers_what_precedes_the_damage_and_names_the_sector() {
    let mut drive = Bench::new(SHINGLED);
    drive.put(100..104, 1).unwrap();
    let read = Command::Read { extent: extent(101..109), force_unit_access: false };
    let mut data = vec![0; 8 * 4096];
    let reply =
        drive.drive_set.drive(0).execute(&read.encode(), Data::FromDrive(&mut data)).unwrap();
    assert_eq!(reply.sense, Some(Sense::UNRECOVERED_READ.at(Lba(104))));
    assert!(data[..reply.transferred] == drive.pattern(101..104, 1));
    assert_eq!((drive.counters().damaged_reads, drive.counters().refused), (1, 0));
}

#[test]
fn a_no_retry_read_returns_what_follows_the_damage_too() {
    let mut drive = Bench::new(SHINGLED);
    drive.put(100..120, 1).unwrap();
    drive.put(100..101, 1).unwrap();
    let mut data = drive.pattern(100..120, 9);
    let missing = drive.read_no_retry(Lba(100), &mut data).unwrap();
    assert_eq!(missing, Vec::from_iter(extent(107..117).sectors()));
    let parts =
        [drive.pattern(100..107, 1), drive.pattern(107..117, 0), drive.pattern(117..120, 1)];
    assert!(data == parts.concat());
}

#[test]
fn the_wrong_data_option_hides_the_damage_from_the_reader_but_counts_it() {
    let mut drive = Bench::new(&format!("{SHINGLED}, on_damage: wrong-data"));
    drive.put(100..120, 1).unwrap();
    drive.put(100..101, 1).unwrap();
    let data = drive.get(106..108).unwrap();
    assert!(data[..4096] == drive.pattern(106..107, 1));
    assert!(data[4096..] != drive.pattern(107..108, 1) && data[4096..] != [0; 4096]);
    assert_eq!(drive.counters().damaged_reads, 1);
}

#[test]
fn mode_sense_tells_the_distances_and_the_default_unshingled_part() {
    let unshingled = |capacity| {
        let mut drive =
            Bench::new(&format!("kind: caveat-scriptor, did: 40, capacity: {capacity}"));
        let shingles = drive.shingles().unwrap().unwrap();
        assert_eq!((shingles.dnor, shingles.did), (Sectors(6), Sectors(40)));
        shingles.unshingled
    };
    assert_eq!(unshingled("128MiB"), Sectors(4096));
    assert_eq!(unshingled("100GiB"), Sectors(524_288));
    let mut conventional = Bench::new(CONVENTIONAL);
    assert_eq!(conventional.shingles().unwrap(), None);
    assert_eq!(conventional.counters().refused, 0);
}

#[test]
fn a_long_damage_map_comes_in_several_replies() {
    let mut drive =
        Bench::new("kind: caveat-scriptor, capacity: 64MiB, unshingled: 0, dnor: 0, did: 1");
    for sector in (0..16_384).step_by(2) {
        drive.write_zeroes(extent(sector..sector + 1)).unwrap();
    }
    let odd = (1..16_384).step_by(2).map(|sector| extent(sector..sector + 1));
    assert_eq!(drive.damage_map().unwrap(), Vec::from_iter(odd));
}

#[test]
fn sectors_past_the_end_are_refused() {
    let mut drive = Bench::new(SHINGLED);
    assert_eq!(sense(drive.put(4095..4097, 1)), Sense::OUT_OF_RANGE);
    assert_eq!(sense(drive.read(Lba(u64::MAX), &mut [0; 8192])), Sense::OUT_OF_RANGE);
    assert_eq!(sense(drive.unmap(&[extent(4000..4097)])), Sense::OUT_OF_RANGE);
    assert_eq!(drive.counters().refused, 3);
}

const SECTORS: u64 = 160;
const UNSHINGLED: u64 = 24;

#[derive(Debug, Clone)]
enum Action {
    Write(Range<u64>, u8),
    Force(Range<u64>, u8),
    Unmap(Range<u64>),
    Flush,
    PowerCut,
    /// Drops the drive without a flush, and opens its image again.
    Reopen,
}

fn action() -> impl Strategy<Value = Action> {
    let range = || (0..SECTORS, 1..24u64).prop_map(|(at, count)| at..SECTORS.min(at + count));
    prop_oneof![
        8 => (range(), 0..200u8).prop_map(|(range, mark)| Action::Write(range, mark)),
        2 => (range(), 0..200u8).prop_map(|(range, mark)| Action::Force(range, mark)),
        1 => range().prop_map(Action::Unmap),
        1 => Just(Action::Flush),
        1 => Just(Action::PowerCut),
        1 => Just(Action::Reopen),
    ]
}

/// Each sector's mark, and a list of the assignments that the cache holds.
struct Naive {
    dnor: u64,
    did: u64,
    medium: Vec<Option<u8>>,
    cached: Vec<Cached>,
}

struct Cached {
    reach: RangeInclusive<u64>,
    assignments: Vec<(u64, Option<u8>)>,
}

fn blank(sector: u64) -> Option<u8> {
    (sector < UNSHINGLED).then_some(0)
}

impl Naive {
    fn write(&mut self, sectors: Range<u64>, mark: u8) {
        let (i, j) = (sectors.start.max(UNSHINGLED), sectors.end - 1);
        let damaged = ((i + 1 + self.dnor).max(j + 1)..=j + self.did)
            .filter(|&sector| j >= UNSHINGLED && sector < SECTORS);
        self.cache(
            sectors.map(|at| (at, Some(mark))).chain(damaged.map(|at| (at, None))).collect(),
        );
    }

    fn cache(&mut self, assignments: Vec<(u64, Option<u8>)>) {
        let reach = assignments[0].0..=assignments[assignments.len() - 1].0;
        self.cached.push(Cached { reach, assignments });
    }

    /// Writes out one cached change, after every earlier one that it meets.
    fn put_fua(&mut self, index: usize) {
        let mut forced = vec![false; self.cached.len()];
        forced[index] = true;
        for early in (0..index).rev() {
            let meets = |late: usize| {
                self.cached[late].reach.clone().any(|at| self.cached[early].reach.contains(&at))
            };
            forced[early] = (early + 1..=index).any(|late| forced[late] && meets(late));
        }
        for (change, forced) in std::mem::take(&mut self.cached).into_iter().zip(forced) {
            if forced { assign(&mut self.medium, &change) } else { self.cached.push(change) }
        }
    }

    fn visible(&self) -> Vec<Option<u8>> {
        let mut sectors = self.medium.clone();
        self.cached.iter().for_each(|change| assign(&mut sectors, change));
        sectors
    }
}

fn assign(sectors: &mut [Option<u8>], change: &Cached) {
    change.assignments.iter().for_each(|&(at, mark)| sectors[at as usize] = mark);
}

proptest! {
    #![proptest_config(seeded_cases(48))]

    #[test]
    fn the_drive_agrees_with_a_naive_model(
        (dnor, did) in (0..8u64, 0..20u64).prop_map(|(dnor, more)| (dnor, dnor + more)),
        size in prop::sample::select(vec![512, 4096]),
        actions in prop::collection::vec(action(), 1..50),
    ) {
        let keys = format!(
            "kind: caveat-scriptor, capacity: {}B, unshingled: {}B, sector_size: {size}, dnor: {dnor}, did: {did}",
            SECTORS * size, UNSHINGLED * size,
        );
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("drive");
        let mut drive = Bench::around(Drive::create(&path, config(&keys), Seed(1)).unwrap());
        let mut naive = Naive { dnor, did, medium: (0..SECTORS).map(blank).collect(), cached: vec![] };
        for action in actions {
            match action {
                Action::Write(sectors, mark) => {
                    drive.put(sectors.clone(), mark).unwrap();
                    naive.write(sectors, mark);
                }
                Action::Force(sectors, mark) => {
                    drive.put_fua(sectors.clone(), mark).unwrap();
                    naive.write(sectors, mark);
                    naive.put_fua(naive.cached.len() - 1);
                }
                Action::Unmap(sectors) => {
                    drive.unmap(&[extent(sectors.clone())]).unwrap();
                    naive.cache(sectors.map(|at| (at, blank(at))).collect());
                }
                Action::Flush => {
                    drive.flush().unwrap();
                    naive.medium = naive.visible();
                    naive.cached.clear();
                }
                Action::PowerCut => {
                    drive.drive_set.power_cut();
                    naive.cached.clear();
                }
                Action::Reopen => {
                    drop(drive);
                    drive = Bench::around(Drive::open(&path).unwrap());
                    naive.cached.clear();
                }
            }
            let expected = naive.visible();
            prop_assert_eq!(&drive.marks(0..SECTORS), &expected);
            let mapped = drive.damage_map().unwrap().into_iter().flat_map(|run| run.sectors());
            prop_assert!(mapped.eq((0..SECTORS).filter(|&at| expected[at as usize].is_none()).map(Lba)));
        }
    }
}
