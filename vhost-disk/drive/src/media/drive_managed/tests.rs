//! Tests of what no command can show: the damage that a wrong layer does, and where data goes.

use std::path::Path;

use smrlab_units::{Extent, Lba, Sectors};

use super::journal::{Journal, Key, Record};
use super::log_layout::{Area, LogLayout};
use super::platters::{Piece, PieceSource};
use super::{BandGeometry, DriveManaged};
use crate::DriveSpec;
use crate::cache::Cache;
use crate::image::Image;
use crate::media::Media;
use crate::state::{Content, MediumState};

/// Tracks of 4 sectors, bands of 32, and a gap of 8.
const SMALL: &str =
    "kind: drive-managed, capacity: 8MiB, track_size: 16KiB, band_size: 128KiB, overlap: 2";

struct Fixture {
    managed: DriveManaged,
    cache: Cache,
    geometry: BandGeometry,
}

fn extent(start: u64, length: u64) -> Extent {
    Extent::new(Lba(start), Sectors(length))
}

impl Fixture {
    fn new(keys: &str) -> Self {
        let spec: DriveSpec = serde_yaml::from_str(&format!("{{{SMALL}, {keys}}}")).unwrap();
        let config = spec.resolve(Path::new("")).unwrap();
        let (geometry, image) =
            (config.band_geometry().unwrap(), Image::scratch(config.sector_size).unwrap());
        let mut cache = Cache::new(image, MediumState::default(), &config);
        Self { managed: DriveManaged::recover(geometry, &mut cache).unwrap(), cache, geometry }
    }

    fn write(&mut self, start: u64, length: u64) {
        self.managed
            .write_content(&mut self.cache, extent(start, length), Content::Zeroes, false)
            .unwrap();
    }

    fn place(&self, sector: u64) -> Lba {
        self.managed.locate(extent(sector, 1)).next().unwrap().1.start
    }

    /// Of the `log` layer, with three levels.
    fn area(&self, sector: u64) -> Area {
        LogLayout::new(&self.geometry, 10).area(self.place(sector)).0
    }
}

#[test]
fn a_write_in_place_destroys_the_next_tracks_but_not_the_next_band() {
    for (sector, lost) in [(2, vec![extent(6, 5)]), (26, vec![extent(30, 2)]), (31, vec![])] {
        let mut disk = Fixture::new("translation: band-rewrite");
        disk.write(0, 64);
        let data = Piece { sectors: extent(sector, 1), source: PieceSource::Host(Content::Zeroes) };
        let place = disk.place(sector);
        disk.managed
            .with_layer(&mut disk.cache, |_, platters| platters.write(place, &[data]))
            .unwrap();
        let damage = disk.managed.damage(disk.cache.state(), extent(0, 64));
        assert_eq!(damage.map(|(run, _)| run).collect::<Vec<_>>(), lost);
    }
}

#[test]
fn a_journal_that_does_not_fit_the_drive_is_refused() {
    for records in [
        &[Record::Moved(extent(2047, 2), Lba(0))][..],
        &[Record::Moved(extent(0, 1), Lba(u64::MAX))],
        &[Record::Moved(extent(0, 2), Lba(0)), Record::Moved(extent(9, 1), Lba(1))],
        &[Record::Trimmed(extent(0, 0))],
        &[Record::Set(Key { topic: 0, index: 1 }, 30)],
        &[Record::Set(Key { topic: 1, index: 0 }, u64::MAX)],
    ] {
        let Fixture { mut managed, mut cache, geometry } = Fixture::new("translation: media-cache");
        managed.with_layer(&mut cache, |_, to| Journal::default().append(to, records)).unwrap();
        assert!(DriveManaged::recover(geometry, &mut cache).is_err(), "{records:?}");
    }
}

#[test]
fn a_sector_goes_from_nvram_to_the_log_and_to_the_zone_when_it_is_hot() {
    let mut disk = Fixture::new("translation: log");
    disk.write(1000, 1);
    assert_eq!(disk.area(1000), Area::Nvram);
    (0..30).for_each(|index| disk.write(index * 2, 1));
    assert_eq!(disk.area(1000), Area::Band(0));
    disk.write(1000, 1);
    let hot = disk.place(1000);
    disk.write(1000, 1);
    assert_eq!((disk.area(1000), disk.place(1000)), (Area::Zone, hot));
}

#[test]
fn cold_data_drifts_to_the_inner_tracks() {
    let mut disk = Fixture::new("translation: log, random_zone_size: 0, cleaning: oldest");
    for round in 0..12_000 {
        // Each of the sectors 0, 2, 4 and so on is written once, among ones that soon die.
        disk.write(if round % 16 == 0 { round / 8 } else { 1501 + round * 2 % 540 }, 1);
    }
    let layout = LogLayout::new(&disk.geometry, 10);
    let is_inner = |sector| matches!(disk.area(sector), Area::Band(it) if it > layout.bands() / 2);
    let inner = (0..200).filter(|index| is_inner(index * 2)).count();
    assert!(inner > 150, "{inner} of the 200 coldest sectors lie in the inner half");
}

#[test]
fn joined_bands_hold_a_stream_in_one_piece() {
    for (join, pieces) in [(false, 8), (true, 1)] {
        let mut disk = Fixture::new(&format!("translation: log, join_bands: {join}"));
        disk.write(0, 256);
        assert_eq!(disk.managed.locate(extent(0, 256)).count(), pieces);
    }
}

#[test]
fn spread_zones_keep_metadata_beside_its_data() {
    let distance = |keys: &str| {
        let mut disk = Fixture::new(&format!("translation: log, random_zone_size: 256KiB, {keys}"));
        disk.write(0, 2048);
        disk.managed
            .write_content(&mut disk.cache, extent(2000, 1), Content::Zeroes, true)
            .unwrap();
        (disk.area(2000), disk.place(2000).0.abs_diff(disk.place(2001).0))
    };
    assert_eq!(distance("metadata_hint: false").0, Area::Nvram);
    let (far, near) =
        (distance("metadata_hint: true"), distance("metadata_hint: true, spread_zones: true"));
    assert_eq!((far.0, near.0), (Area::Zone, Area::Zone));
    assert!(near.1 * 8 < far.1, "{near:?} {far:?}");
}
