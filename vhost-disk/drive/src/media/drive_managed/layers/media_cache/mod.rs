//! The design of commercial drives. Writes are appended to a cache at the outer edge, which is a
//! shingled ring with a map of bounded size. Cleaning reads some of a band's entries back, one seek
//! each, and rewrites the band. It runs in idle time, and between writes once the ring or the map is
//! full.

mod backlog;
mod batch;

use std::io;

use smrlab_mechanics::{Step, Work};
use smrlab_units::{Extent, Lba, Sectors, Time};

use self::backlog::Backlog;
use self::batch::Batch;
use super::{Durability, HostWrite, Layer, Translation};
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
/// The bands that are cleaned in one go. The Archive's long stalls last for two rewrites.
const BANDS_PER_ROUND: usize = 2;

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
    batch: Batch,
    /// What the last batch leaves unused. The next write moves the head past it.
    padding: Sectors,
    backlog: Backlog,
}

impl MediaCache {
    fn recover(platters: &Platters<'_>) -> io::Result<Self> {
        let geometry = *platters.geometry;
        let bands = BandMap::recover(platters, first_home(&geometry), Some(staging(&geometry)))?;
        let (ring, head) = (ring(&geometry), Lba(bands.table.value(HEAD).unwrap_or(0)));
        let (batch, padding, backlog) = Default::default();
        ring.contains(head)
            .then_some(Self { bands, geometry, ring, head, batch, padding, backlog })
            .ok_or_else(inconsistent_table)
    }

    /// Oldest first.
    fn entries(&self) -> impl Iterator<Item = Piece> {
        let older = self.bands.table.live(Extent::between(self.head, self.ring.end()));
        older.chain(self.bands.table.live(Extent::between(self.ring.start, self.head)))
    }

    fn oldest(&self) -> Option<Piece> {
        self.entries().next()
    }

    /// What can be appended to the ring before an entry has to be cleaned.
    fn room(&self) -> Sectors {
        match self.oldest().and_then(|oldest| oldest.place()) {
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
            return self.oldest();
        }
        let freed = |entry: &Piece| {
            self.bands.table.placed(self.bands.band_of(entry.sectors.start)).count()
        };
        self.entries().take(GREEDY_WINDOW).min_by_key(|entry| std::cmp::Reverse(freed(entry)))
    }

    /// Rewrites the band of `entry` with its oldest entries, and returns how much they held.
    fn clean_band(&mut self, platters: &mut Platters<'_>, entry: Piece) -> io::Result<Sectors> {
        let sector = entry.sectors.start;
        // Sorts the ring's entries from the oldest on.
        let by_age = |piece: Piece| {
            let place = piece.place()?.start;
            self.ring.contains(place).then_some(((place < self.head, place), piece.sectors))
        };
        let mut cached: Vec<_> =
            self.bands.table.placed(self.bands.band_of(sector)).filter_map(by_age).collect();
        cached.sort_unstable_by_key(|&(age, _)| age);
        let limit = match self.geometry.timing_model.is_first() {
            true => usize::MAX,
            false => self.geometry.keys.cleaning_entries as usize,
        };
        let (leaving, staying) = cached.split_at(limit.min(cached.len()));
        let mut staying: Vec<_> = staying.iter().map(|(_, sectors)| sectors.start).collect();
        staying.sort_unstable();
        self.bands.rewrite_except(platters, sector, None, &staying)?;
        Ok(leaving.iter().map(|(_, sectors)| sectors.length).sum())
    }

    /// Cleans the bands of one round, each that of the entry which `choose` gives. Returns whether
    /// there was any.
    fn clean_for_host(
        &mut self,
        platters: &mut Platters<'_>,
        choose: fn(&Self) -> Option<Piece>,
    ) -> io::Result<bool> {
        let Some(entry) = choose(self) else { return Ok(false) };
        if self.geometry.timing_model.is_first() {
            platters.pending.stalled = true;
            return self.clean_band(platters, entry).map(|_| true);
        }
        let (own_steps, entries) = (platters.pending.steps.len(), self.bands.table.entries());
        for _ in 0..BANDS_PER_ROUND {
            let Some(entry) = choose(self) else { break };
            self.clean_band(platters, entry)?;
        }
        let freed = entries.saturating_sub(self.bands.table.entries()) as u64;
        self.backlog.add_round(platters.pending.steps.split_off(own_steps), self.ring, freed);
        Ok(true)
    }

    /// How many more changes the map can take that each add an entry, and may split another.
    fn free_entries(&self) -> u64 {
        u64::from(self.geometry.keys.map_entries)
            .saturating_sub(self.bands.table.entries() as u64 + 1)
    }

    fn reserve_map_entry(&mut self, platters: &mut Platters<'_>) -> io::Result<()> {
        while self.free_entries() == 0 && self.clean_for_host(platters, Self::victim)? {}
        Ok(())
    }

    /// Cleans until up to `length` can be written at the head, and moves the head past that place.
    fn claim(&mut self, platters: &mut Platters<'_>, length: Sectors) -> io::Result<Extent> {
        let place = Extent::new(self.head, length.min(self.ring.end() - self.head));
        while self.bands.table.writable(place, self.geometry.gap) < place.length {
            if !self.clean_for_host(platters, Self::oldest)? {
                return Err(inconsistent_table());
            }
        }
        self.head = if place.end() == self.ring.end() { self.ring.start } else { place.end() };
        Ok(place)
    }

    fn append(&mut self, platters: &mut Platters<'_>, mut data: Piece) -> io::Result<()> {
        let padding = std::mem::take(&mut self.padding);
        if padding > Sectors(0) {
            self.claim(platters, padding)?;
        }
        while !data.sectors.is_empty() {
            self.reserve_map_entry(platters)?;
            let place = self.claim(platters, data.sectors.length)?;
            let part = data.take(place.length);
            let last = Extent::between(place.start - Sectors(1), place.start);
            let is_new =
                !self.bands.table.live(last).any(|it| it.sectors.end() == part.sectors.start);
            if !self.geometry.timing_model.is_first() {
                self.batch.add_data(place.length, is_new);
            } else if is_new {
                platters.think(self.geometry.keys.entry_time);
            }
            platters.write(place.start, &[part])?;
            let moved = Record::Moved(part.sectors, place.start);
            self.bands.table.commit(platters, &[moved, Record::Set(HEAD, self.head.0)])?;
        }
        Ok(())
    }

    /// Makes a command that took `length` of the ring wait for its share of the cleaning.
    fn wait_for_cleaning(&mut self, platters: &mut Platters<'_>, length: Sectors) {
        if !self.backlog.is_empty() {
            let later_writes = self.free_entries().min(self.room().0 / length.0.max(1));
            platters.pending.steps.splice(..0, self.backlog.take_share(later_writes));
            platters.pending.stalled = true;
        }
    }
}

impl Translation for MediaCache {
    fn locate(&self, sectors: Extent) -> Vec<Piece> {
        self.bands.locate(sectors)
    }

    fn write(&mut self, platters: &mut Platters<'_>, mut write: HostWrite) -> io::Result<()> {
        let (padding, mut appended) = (self.padding, Sectors(0));
        while let Some(data) = self.bands.take_first_band(&mut write) {
            if !self.bands.stream(platters, data, write.run)? {
                self.append(platters, data)?;
                appended += data.sectors.length;
            }
        }
        if appended > Sectors(0) {
            self.wait_for_cleaning(platters, padding + appended);
        }
        Ok(())
    }

    fn trim(&mut self, platters: &mut Platters<'_>, sectors: Extent) -> io::Result<()> {
        self.bands.trim(platters, sectors)?;
        // Trimming the middle of an entry leaves two.
        if self.free_entries() == 0 {
            self.reserve_map_entry(platters)?;
            self.wait_for_cleaning(platters, Sectors(0));
        }
        Ok(())
    }

    fn clean_when_idle(&mut self, platters: &mut Platters<'_>) -> io::Result<bool> {
        let Some(entry) = self.victim() else { return Ok(false) };
        let freed = self.geometry.sector_size.bytes_in(self.clean_band(platters, entry)?);
        let nanos = u128::from(freed.0) * u128::from(Time::seconds(1).0);
        let interval = nanos.checked_div(self.geometry.keys.idle_rate.0.into()).unwrap_or(0);
        platters.pending.idle_interval = interval.try_into().map_or(Time::MAX, Time);
        Ok(true)
    }

    fn end_command(&mut self, durability: Durability) -> Vec<Step> {
        let Some(closing) = self.batch.end_command(&self.geometry, durability) else {
            return Vec::new();
        };
        self.padding = closing.padding;
        let flush = closing.awaits_medium.then_some(Step::Host(Work::Flush));
        flush.into_iter().chain([Step::Think(closing.time)]).collect()
    }

    fn take_unfinished_cleaning(&mut self) -> Option<Vec<Step>> {
        self.backlog.take_turn()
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
