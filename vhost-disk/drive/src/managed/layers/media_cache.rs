//! What sold drives do. Writes are appended to a cache at the outer edge, which is a shingled ring
//! with a map of bounded size. Cleaning reads a band's entries back, one seek each, and rewrites
//! the band. It runs in pauses, and ahead of a write that finds the ring or the map full.

use std::io;

use smrlab_units::{Extent, Lba, Sectors};

use super::{Layer, Translation, Write};
use crate::managed::Cleaning;
use crate::managed::homes::Homes;
use crate::managed::journal::{Note, Record, nonsense};
use crate::managed::platters::{Piece, Platters};
use crate::managed::shape::{Shape, Surface};
use crate::managed::table::Table;

pub(super) const LAYER: Layer = Layer {
    name: "media-cache",
    about: "A persistent cache with a bounded map, cleaned when idle or full, as in sold drives",
    cleaning: Cleaning::Oldest,
    surface: |shape| {
        let platters = first_home(shape) - Lba(0) + Homes::size(shape);
        Surface { platters, nvram: Sectors(0) }
    },
    power_on: |platters| Ok(Box::new(MediaCache::recover(platters)?)),
};

/// Where the ring is written next.
const HEAD: Note = Note { topic: 1, index: 0 };
/// Greedy cleaning chooses among the bands of this many of the oldest entries.
const GREEDY_WINDOW: usize = 32;

/// From the outer edge: the ring, a band for staging, and the homes.
fn ring(shape: &Shape) -> Extent {
    Extent::new(Lba(0), shape.sectors(shape.keys.media_cache_size))
}

fn staging(shape: &Shape) -> Lba {
    ring(shape).end() + shape.gap
}

fn first_home(shape: &Shape) -> Lba {
    staging(shape) + shape.stride()
}

struct MediaCache {
    homes: Homes,
    shape: Shape,
    ring: Extent,
    head: Lba,
}

impl MediaCache {
    fn recover(platters: &Platters<'_>) -> io::Result<Self> {
        let shape = *platters.shape;
        let homes = Homes::recover(platters, first_home(&shape), Some(staging(&shape)))?;
        let (ring, head) = (ring(&shape), Lba(homes.table.note(HEAD).unwrap_or(0)));
        ring.contains(head).then_some(Self { homes, shape, ring, head }).ok_or_else(nonsense)
    }

    /// Oldest first.
    fn entries(&self) -> impl Iterator<Item = Piece> {
        let older = self.homes.table.live(Extent::between(self.head, self.ring.end()));
        older.chain(self.homes.table.live(Extent::between(self.ring.start, self.head)))
    }

    fn victim(&self) -> Option<Piece> {
        if self.shape.keys.cleaning == Cleaning::Oldest {
            return self.entries().next();
        }
        let freed = |entry: &Piece| {
            self.homes.table.placed(self.homes.band_of(entry.sectors.start)).count()
        };
        self.entries().take(GREEDY_WINDOW).min_by_key(|entry| std::cmp::Reverse(freed(entry)))
    }

    fn clean_for_host(&mut self, platters: &mut Platters<'_>, entry: Piece) -> io::Result<()> {
        platters.effort.stalled = true;
        self.homes.rewrite(platters, entry.sectors.start, None)
    }

    /// Leaves room for a change that splits one entry and adds another.
    fn make_room_in_map(&mut self, platters: &mut Platters<'_>) -> io::Result<()> {
        while self.homes.table.entries() + 2 > self.shape.keys.map_entries as usize
            && let Some(entry) = self.victim()
        {
            self.clean_for_host(platters, entry)?;
        }
        Ok(())
    }

    fn append(&mut self, platters: &mut Platters<'_>, mut data: Piece) -> io::Result<()> {
        while !data.sectors.is_empty() {
            self.make_room_in_map(platters)?;
            let part = data.take(self.ring.end() - self.head);
            let place = Extent::new(self.head, part.sectors.length);
            while self.homes.table.room(place, self.shape.gap) < place.length {
                let oldest = self.entries().next().ok_or_else(nonsense)?;
                self.clean_for_host(platters, oldest)?;
            }
            let last = Extent::between(self.head - Sectors(1), self.head);
            if !self.homes.table.live(last).any(|it| it.sectors.end() == part.sectors.start) {
                platters.think(self.shape.keys.entry_time);
            }
            platters.write(place.start, &[part])?;
            self.head = if place.end() == self.ring.end() { self.ring.start } else { place.end() };
            let moved = Record::Moved(part.sectors, place.start);
            self.homes.table.commit(platters, &[moved, Record::Noted(HEAD, self.head.0)])?;
        }
        Ok(())
    }
}

impl Translation for MediaCache {
    fn locate(&self, sectors: Extent) -> Vec<Piece> {
        self.homes.locate(sectors)
    }

    fn write(&mut self, platters: &mut Platters<'_>, mut write: Write) -> io::Result<()> {
        while let Some(data) = self.homes.take_first_band(&mut write) {
            if !self.homes.stream(platters, data, write.run)? {
                self.append(platters, data)?;
            }
        }
        Ok(())
    }

    fn trim(&mut self, platters: &mut Platters<'_>, sectors: Extent) -> io::Result<()> {
        self.homes.trim(platters, sectors)?;
        // Trimming the middle of an entry leaves two.
        self.make_room_in_map(platters)
    }

    fn tidy(&mut self, platters: &mut Platters<'_>) -> io::Result<bool> {
        let Some(entry) = self.victim() else { return Ok(false) };
        self.homes.rewrite(platters, entry.sectors.start, None).map(|()| true)
    }

    fn table(&self) -> &Table {
        &self.homes.table
    }
}
