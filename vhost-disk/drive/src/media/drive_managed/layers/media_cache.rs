//! The design of commercial drives. Writes are appended to a cache at the outer edge, which is a shingled ring
//! with a map of bounded size. Cleaning reads a band's entries back, one seek each, and rewrites
//! the band. It runs in idle time, and ahead of a write that finds the ring or the map full.

use std::io;

use smrlab_units::{Extent, Lba, Sectors};

use super::{HostWrite, Layer, Translation};
use crate::media::drive_managed::Cleaning;
use crate::media::drive_managed::band_map::BandMap;
use crate::media::drive_managed::fill::{CacheFill, Share};
use crate::media::drive_managed::geometry::{BandGeometry, Surface};
use crate::media::drive_managed::journal::{Key, Record, inconsistent_table};
use crate::media::drive_managed::platters::{Piece, Platters};
use crate::media::drive_managed::table::Table;

pub(super) const LAYER: Layer = Layer {
    name: "media-cache",
    about: "A persistent cache with a bounded map, cleaned when idle or full, as in sold drives",
    cleaning: Cleaning::Oldest,
    surface: |geometry| {
        let platters = first_home(geometry) - Lba(0) + BandMap::size(geometry);
        Surface { platters, nvram: Sectors(0) }
    },
    power_on: |platters| Ok(Box::new(MediaCache::recover(platters)?)),
};

/// Where the ring is written next.
const HEAD: Key = Key { topic: 1, index: 0 };
/// Greedy cleaning chooses among the bands of this many of the oldest entries.
const GREEDY_WINDOW: usize = 32;

/// From the outer edge inwards lie the ring, a band for staging, and the mapped bands.
fn ring(geometry: &BandGeometry) -> Extent {
    Extent::new(Lba(0), geometry.sectors(geometry.keys.media_cache_size))
}

fn staging(geometry: &BandGeometry) -> Lba {
    ring(geometry).end() + geometry.gap
}

fn first_home(geometry: &BandGeometry) -> Lba {
    staging(geometry) + geometry.stride()
}

struct MediaCache {
    bands: BandMap,
    geometry: BandGeometry,
    ring: Extent,
    head: Lba,
}

impl MediaCache {
    fn recover(platters: &Platters<'_>) -> io::Result<Self> {
        let geometry = *platters.geometry;
        let bands = BandMap::recover(platters, first_home(&geometry), Some(staging(&geometry)))?;
        let (ring, head) = (ring(&geometry), Lba(bands.table.value(HEAD).unwrap_or(0)));
        ring.contains(head)
            .then_some(Self { bands, geometry, ring, head })
            .ok_or_else(inconsistent_table)
    }

    /// Oldest first.
    fn entries(&self) -> impl Iterator<Item = Piece> {
        let older = self.bands.table.live(Extent::between(self.head, self.ring.end()));
        older.chain(self.bands.table.live(Extent::between(self.ring.start, self.head)))
    }

    /// What can be appended to the ring before an entry has to be cleaned.
    fn room(&self) -> Sectors {
        match self.entries().next().and_then(|oldest| oldest.place()) {
            None => self.ring.length,
            Some(oldest) if oldest.start >= self.head => {
                oldest.start - self.head - self.geometry.gap
            }
            Some(oldest) => {
                (self.ring.end() - self.head) + (oldest.start - self.ring.start - self.geometry.gap)
            }
        }
    }

    fn victim(&self) -> Option<Piece> {
        if self.geometry.keys.cleaning == Cleaning::Oldest {
            return self.entries().next();
        }
        let freed = |entry: &Piece| {
            self.bands.table.placed(self.bands.band_of(entry.sectors.start)).count()
        };
        self.entries().take(GREEDY_WINDOW).min_by_key(|entry| std::cmp::Reverse(freed(entry)))
    }

    fn clean_for_host(&mut self, platters: &mut Platters<'_>, entry: Piece) -> io::Result<()> {
        platters.pending.stalled = true;
        self.bands.rewrite(platters, entry.sectors.start, None)
    }

    /// Cleans until the map can take a change that splits one entry and adds another.
    fn reserve_map_entries(&mut self, platters: &mut Platters<'_>) -> io::Result<()> {
        while self.bands.table.entries() + 2 > self.geometry.keys.map_entries as usize
            && let Some(entry) = self.victim()
        {
            self.clean_for_host(platters, entry)?;
        }
        Ok(())
    }

    fn append(&mut self, platters: &mut Platters<'_>, mut data: Piece) -> io::Result<()> {
        while !data.sectors.is_empty() {
            self.reserve_map_entries(platters)?;
            let part = data.take(self.ring.end() - self.head);
            let place = Extent::new(self.head, part.sectors.length);
            while self.bands.table.writable(place, self.geometry.gap) < place.length {
                let oldest = self.entries().next().ok_or_else(inconsistent_table)?;
                self.clean_for_host(platters, oldest)?;
            }
            let last = Extent::between(self.head - Sectors(1), self.head);
            if !self.bands.table.live(last).any(|it| it.sectors.end() == part.sectors.start) {
                platters.think(self.geometry.keys.entry_time);
            }
            platters.write(place.start, &[part])?;
            self.head = if place.end() == self.ring.end() { self.ring.start } else { place.end() };
            let moved = Record::Moved(part.sectors, place.start);
            self.bands.table.commit(platters, &[moved, Record::Set(HEAD, self.head.0)])?;
        }
        Ok(())
    }
}

impl Translation for MediaCache {
    fn locate(&self, sectors: Extent) -> Vec<Piece> {
        self.bands.locate(sectors)
    }

    fn write(&mut self, platters: &mut Platters<'_>, mut write: HostWrite) -> io::Result<()> {
        while let Some(data) = self.bands.take_first_band(&mut write) {
            if !self.bands.stream(platters, data, write.run)? {
                self.append(platters, data)?;
            }
        }
        Ok(())
    }

    fn trim(&mut self, platters: &mut Platters<'_>, sectors: Extent) -> io::Result<()> {
        self.bands.trim(platters, sectors)?;
        // Trimming the middle of an entry leaves two.
        self.reserve_map_entries(platters)
    }

    fn clean_when_idle(&mut self, platters: &mut Platters<'_>) -> io::Result<bool> {
        let Some(entry) = self.victim() else { return Ok(false) };
        self.bands.rewrite(platters, entry.sectors.start, None).map(|()| true)
    }

    fn table(&self) -> &Table {
        &self.bands.table
    }

    fn cache_fill(&self) -> Option<CacheFill> {
        let (entries, size) = (self.bands.table.entries() as u64, self.ring.length);
        Some(CacheFill {
            entries: Share::of(entries, self.geometry.keys.map_entries.into()),
            bytes: Share::of((size - self.room()).0, size.0),
            ..CacheFill::default()
        })
    }
}
