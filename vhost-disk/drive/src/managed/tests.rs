//! What no command can show: that the platters punish a wrong layer, and where layers put data.

use std::path::Path;

use smrlab_units::{Extent, Lba, Sectors};

use super::floor_plan::{Area, FloorPlan};
use super::journal::{Journal, Note, Record};
use super::platters::{Piece, Source};
use super::{Managed, Shape};
use crate::DriveSpec;
use crate::image::Image;
use crate::medium::Medium;
use crate::medium::state::{Content, State};

/// Tracks of 4 sectors, bands of 32, and a gap of 8.
const SMALL: &str =
    "kind: drive-managed, capacity: 8MiB, track_size: 16KiB, band_size: 128KiB, overlap: 2";

struct Rig {
    managed: Managed,
    medium: Medium,
    shape: Shape,
}

fn extent(start: u64, length: u64) -> Extent {
    Extent::new(Lba(start), Sectors(length))
}

impl Rig {
    fn new(keys: &str) -> Self {
        let spec: DriveSpec = serde_yaml::from_str(&format!("{{{SMALL}, {keys}}}")).unwrap();
        let config = spec.resolve(Path::new("")).unwrap();
        let (shape, image) = (config.shape().unwrap(), Image::scratch(config.sector_size).unwrap());
        let mut medium =
            Medium::new(image, State::default(), config.sector_size, config.cache_size);
        Self { managed: Managed::power_on(shape, &mut medium).unwrap(), medium, shape }
    }

    fn write(&mut self, start: u64, length: u64) {
        self.managed.write(&mut self.medium, extent(start, length), Content::Zeroes).unwrap();
    }

    fn place(&self, sector: u64) -> Lba {
        self.managed.locate(extent(sector, 1)).next().unwrap().1.start
    }

    /// Of the `log` layer, with three levels.
    fn area(&self, sector: u64) -> Area {
        FloorPlan::new(&self.shape, 10).area(self.place(sector)).0
    }
}

#[test]
fn a_write_in_place_destroys_the_next_tracks_but_not_the_next_band() {
    for (sector, lost) in [(2, vec![extent(6, 5)]), (26, vec![extent(30, 2)]), (31, vec![])] {
        let mut rig = Rig::new("translation: band-rewrite");
        rig.write(0, 64);
        let data = Piece { sectors: extent(sector, 1), source: Source::Sent(Content::Zeroes) };
        let place = rig.place(sector);
        rig.managed.work(&mut rig.medium, |_, platters| platters.write(place, &[data])).unwrap();
        assert_eq!(rig.managed.unreadable(&rig.medium, extent(0, 64)), lost);
    }
}

#[test]
fn a_journal_that_does_not_fit_the_drive_is_refused() {
    for records in [
        &[Record::Moved(extent(2047, 2), Lba(0))][..],
        &[Record::Moved(extent(0, 1), Lba(u64::MAX))],
        &[Record::Moved(extent(0, 2), Lba(0)), Record::Moved(extent(9, 1), Lba(1))],
        &[Record::Trimmed(extent(0, 0))],
        &[Record::Noted(Note { topic: 0, index: 1 }, 30)],
        &[Record::Noted(Note { topic: 1, index: 0 }, u64::MAX)],
    ] {
        let Rig { mut managed, mut medium, shape } = Rig::new("translation: media-cache");
        managed.work(&mut medium, |_, to| Journal::default().append(to, records)).unwrap();
        assert!(Managed::power_on(shape, &mut medium).is_err(), "{records:?}");
    }
}

#[test]
fn a_sector_goes_from_nvram_to_the_log_and_to_the_zone_when_it_is_hot() {
    let mut rig = Rig::new("translation: log");
    rig.write(1000, 1);
    assert_eq!(rig.area(1000), Area::Nvram);
    (0..30).for_each(|index| rig.write(index * 2, 1));
    assert_eq!(rig.area(1000), Area::Band(0));
    rig.write(1000, 1);
    let hot = rig.place(1000);
    rig.write(1000, 1);
    assert_eq!((rig.area(1000), rig.place(1000)), (Area::Zone, hot));
}

#[test]
fn cold_data_drifts_to_the_inner_tracks() {
    let mut rig = Rig::new("translation: log, random_zone_size: 0, cleaning: oldest");
    for round in 0..12_000 {
        // Each of the sectors 0, 2, 4 and so on is written once, among ones that soon die.
        rig.write(if round % 16 == 0 { round / 8 } else { 1501 + round * 2 % 540 }, 1);
    }
    let plan = FloorPlan::new(&rig.shape, 10);
    let is_inner = |sector| matches!(rig.area(sector), Area::Band(it) if it > plan.bands() / 2);
    let inner = (0..200).filter(|index| is_inner(index * 2)).count();
    assert!(inner > 150, "{inner} of the 200 coldest sectors lie in the inner half");
}

#[test]
fn joined_bands_hold_a_stream_in_one_piece() {
    for (join, pieces) in [(false, 8), (true, 1)] {
        let mut rig = Rig::new(&format!("translation: log, join_bands: {join}"));
        rig.write(0, 256);
        assert_eq!(rig.managed.locate(extent(0, 256)).count(), pieces);
    }
}

#[test]
fn spread_zones_keep_metadata_beside_its_data() {
    let distance = |keys: &str| {
        let mut rig = Rig::new(&format!("translation: log, random_zone_size: 256KiB, {keys}"));
        rig.write(0, 2048);
        rig.managed.metadata = true;
        rig.write(2000, 1);
        (rig.area(2000), rig.place(2000).0.abs_diff(rig.place(2001).0))
    };
    assert_eq!(distance("metadata_hint: false").0, Area::Nvram);
    let (far, near) =
        (distance("metadata_hint: true"), distance("metadata_hint: true, spread_zones: true"));
    assert_eq!((far.0, near.0), (Area::Zone, Area::Zone));
    assert!(near.1 * 8 < far.1, "{near:?} {far:?}");
}
