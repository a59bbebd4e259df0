//! Where the `log` layer's bands, random-access zones and NVRAM lie.
//!
//! The platters are one or more equal groups, each a zone and then some bands. A zone is single
//! tracks, each followed by the gap, so any of its sectors can be rewritten in place.

use smrlab_units::{Bytes, Extent, Lba, Sectors};

use super::geometry::{BandGeometry, Surface};

const SPREAD_ZONES: u64 = 16;
/// NVRAM is emptied into the log in pieces of at most this, and of at most a quarter of it.
const MAX_DESTAGED: Bytes = Bytes::mib(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Area {
    /// With the gap after it.
    Band(u64),
    Zone,
    Nvram,
}

/// Equal rows that are filled in turn, and can be rewritten in place.
#[derive(Debug, Clone, Copy)]
pub(super) struct Ring {
    /// Tells a drive's rings apart.
    pub number: u64,
    start: Lba,
    rows: u64,
    row: Sectors,
    stride: Sectors,
}

impl Ring {
    pub fn size(&self) -> Sectors {
        self.row * self.rows
    }

    /// The row that holds the ring's sector `offset`, and the place of that sector.
    pub fn find(&self, offset: u64) -> (Extent, Lba) {
        let row = Extent::new(self.start + self.stride * (offset / self.row.0), self.row);
        (row, row.start + Sectors(offset % self.row.0))
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct LogLayout {
    geometry: BandGeometry,
    groups: u64,
    /// In each group.
    zone_tracks: u64,
    group_bands: u64,
}

impl LogLayout {
    /// With `extra` bands beyond the capacity and its spare space.
    pub fn new(geometry: &BandGeometry, extra: u64) -> Self {
        let space = geometry.capacity * (100 + u64::from(geometry.keys.spare_percent));
        let bands = space.0.div_ceil(100 * geometry.band.0) + extra;
        let tracks = geometry.sectors(geometry.keys.random_zone_size).0.div_ceil(geometry.track.0);
        let max_groups = if geometry.keys.spread_zones { SPREAD_ZONES } else { 1 };
        let groups = tracks.min(bands).clamp(1, max_groups);
        let (zone_tracks, group_bands) = (tracks.div_ceil(groups), bands.div_ceil(groups));
        Self { geometry: *geometry, groups, zone_tracks, group_bands }
    }

    pub fn surface(&self) -> Surface {
        let nvram = self.nvram().map_or(Sectors(0), |ring| ring.size());
        Surface { platters: self.platters_end() - Lba(0), nvram }
    }

    pub fn bands(&self) -> u64 {
        self.groups * self.group_bands
    }

    /// With the gap after it.
    pub fn band(&self, band: u64) -> Extent {
        let (group, within) = (band / self.group_bands, band % self.group_bands);
        let start = self.group_start(group) + self.zone_length() + self.geometry.stride() * within;
        Extent::new(start, self.geometry.stride())
    }

    /// What `place` is part of, and where that ends.
    pub fn area(&self, place: Lba) -> (Area, Lba) {
        if place >= self.platters_end() {
            return (Area::Nvram, Lba(u64::MAX));
        }
        let group = place.0 / self.group_length().0;
        let bands = self.group_start(group) + self.zone_length();
        if place < bands {
            return (Area::Zone, bands);
        }
        let band = group * self.group_bands + (place - bands).0 / self.geometry.stride().0;
        (Area::Band(band), self.band(band).end())
    }

    pub fn zone_beside(&self, place: Lba) -> Option<Ring> {
        let group = (place.0 / self.group_length().0).min(self.groups - 1);
        (self.zone_tracks > 0).then(|| Ring {
            number: group + 1,
            start: self.group_start(group),
            rows: self.zone_tracks,
            row: self.geometry.track,
            stride: self.geometry.track + self.geometry.gap,
        })
    }

    /// What the zones hold together.
    pub fn zones_size(&self) -> Sectors {
        self.geometry.track * (self.zone_tracks * self.groups)
    }

    pub fn nvram(&self) -> Option<Ring> {
        let size = self.geometry.keys.nvram_size;
        let row = self.geometry.sectors(Bytes(size.0.div_ceil(4)).min(MAX_DESTAGED));
        let rows = self.geometry.sectors(size).0.checked_div(row.0)?;
        Some(Ring { number: 0, start: self.platters_end(), rows, row, stride: row })
    }

    fn zone_length(&self) -> Sectors {
        (self.geometry.track + self.geometry.gap) * self.zone_tracks
    }

    fn group_length(&self) -> Sectors {
        self.zone_length() + self.geometry.stride() * self.group_bands
    }

    fn group_start(&self, group: u64) -> Lba {
        Lba(0) + self.group_length() * group
    }

    fn platters_end(&self) -> Lba {
        self.group_start(self.groups)
    }
}
