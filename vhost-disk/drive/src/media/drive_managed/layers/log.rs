//! The design of Amer et al., "Design Issues for a Shingled Write Disk System". No sector has a
//! fixed place. Small writes gather in NVRAM and go on to log 0, streams have a log of their own, and hot
//! sectors go to a random-access zone. Cleaning moves live data from level n to level n + 1.
//!
//! A band is a circular log: the cleaner takes its tail a step at a time, and the head of a host's
//! log may start the next lap right behind, with the gap between them.

use std::collections::{BTreeMap, VecDeque};
use std::io;

use rangemap::RangeSet;
use smrlab_units::{Bytes, Extent, Lba, Sectors};

use super::{HostWrite, Layer, Translation};
use crate::media::drive_managed::Cleaning;
use crate::media::drive_managed::geometry::BandGeometry;
use crate::media::drive_managed::journal::{Key, Record, inconsistent_table};
use crate::media::drive_managed::log_layout::{Area, LogLayout, Ring};
use crate::media::drive_managed::platters::{Piece, Platters};
use crate::media::drive_managed::table::Table;

pub(super) const LAYER: Layer = Layer {
    name: "log",
    about: "A hierarchy of circular logs, with NVRAM and a random-access zone",
    cleaning: Cleaning::Greedy,
    surface: |geometry| log_layout(geometry).surface(),
    power_on: |platters| Ok(Box::new(Log::recover(platters)?)),
};

/// The host's writes wait while fewer bands are free. Cleaning a victim uses a free band before it
/// frees one, and so may the previous victim, whose own band went to the host.
const RESERVED_BANDS: u64 = 3;
/// With no more free bands than this, the host's writes pay for cleaning.
const FEW_BANDS: u64 = 5;
const _: () = assert!(FEW_BANDS > RESERVED_BANDS);
const MIN_STREAM: Bytes = Bytes::kib(256);

/// The topics of the values that the layer keeps in its table.
const HEAD_OF_LOG: u64 = 1;
const LOG_OF_BAND: u64 = 2;
const AGE_OF_BAND: u64 = 3;
const HEAD_OF_RING: u64 = 4;
const VICTIM: Key = Key { topic: 5, index: 0 };
const VICTIM_LEVEL: Key = Key { topic: 5, index: 1 };
/// The value that stands for no place and no band.
const NONE: u64 = u64::MAX;

/// Besides the few free bands, each log has one open, and one more must hold garbage.
fn log_layout(geometry: &BandGeometry) -> LogLayout {
    LogLayout::new(geometry, FEW_BANDS + u64::from(geometry.keys.log_levels) + 2)
}

#[derive(Debug, Clone, Copy, Default)]
struct Band {
    live: Sectors,
    log: usize,
    /// How many bands were opened before it.
    opened: u64,
}

/// The band being cleaned.
#[derive(Debug, Clone, Copy)]
struct Victim {
    band: u64,
    tail: Lba,
    /// Where its live data goes.
    level: usize,
}

struct Log {
    table: Table,
    geometry: BandGeometry,
    layout: LogLayout,
    /// The bands that hold live data or a head.
    used: BTreeMap<u64, Band>,
    free: RangeSet<u64>,
    /// One for each level, and then the streams'.
    heads: Vec<Option<Lba>>,
    last_stream_band: u64,
    opened: u64,
    victim: Option<Victim>,
    /// The garbage that the cleaner has yet to free for the host's latest writes.
    debt: Sectors,
}

impl Log {
    fn recover(platters: &Platters<'_>) -> io::Result<Self> {
        let (table, geometry) = (Table::recover(platters)?, *platters.geometry);
        let (layout, levels) = (log_layout(&geometry), geometry.keys.log_levels as usize);
        let key = |topic, index| table.value(Key { topic, index }).filter(|&it| it != NONE);
        let heads: Vec<_> = (0..=levels as u64).map(|log| key(HEAD_OF_LOG, log).map(Lba)).collect();
        let live = table.live(Extent::new(Lba(0), platters.surface.platters));
        let open = heads.iter().flatten().map(|&head| Extent::new(head, Sectors(1)));
        let open =
            open.flat_map(|head| in_bands(&layout, head)).map(|(band, _)| (band, Sectors(0)));
        let (mut used, mut free) = (BTreeMap::new(), RangeSet::new());
        free.insert(0..layout.bands());
        let live =
            live.filter_map(|piece| piece.place()).flat_map(|place| in_bands(&layout, place));
        for (band, length) in live.chain(open) {
            let entry = used.entry(band).or_insert_with(|| {
                free.remove(band..band + 1);
                let log = key(LOG_OF_BAND, band).map_or(0, |log| log.min(levels as u64) as usize);
                Band { live: Sectors(0), log, opened: key(AGE_OF_BAND, band).unwrap_or(0) }
            });
            entry.live += length;
        }
        let opened = table.values(AGE_OF_BAND).map(|(_, age)| age.saturating_add(1)).max();
        let mut log = Self {
            table,
            geometry,
            layout,
            used,
            free,
            heads,
            last_stream_band: 0,
            opened: opened.unwrap_or(0),
            victim: None,
            debt: Sectors(0),
        };
        log.victim = log.recover_victim();
        Ok(log)
    }

    /// Without this, each power cut during cleaning could cost one of the reserved bands.
    fn recover_victim(&self) -> Option<Victim> {
        let band = self.table.value(VICTIM)?;
        self.used.get(&band).filter(|it| it.live < self.geometry.band)?;
        let level = self.table.value(VICTIM_LEVEL)?.min(self.coldest() as u64) as usize;
        Some(Victim {
            band,
            tail: self.head_in(band).unwrap_or(self.layout.band(band).start),
            level,
        })
    }

    fn stream_log(&self) -> usize {
        self.heads.len() - 1
    }

    fn coldest(&self) -> usize {
        self.heads.len() - 2
    }

    fn free_bands(&self) -> u64 {
        self.layout.bands() - self.used.len() as u64
    }

    fn band_at(&self, place: Lba) -> Option<u64> {
        if let (Area::Band(band), _) = self.layout.area(place) { Some(band) } else { None }
    }

    fn head_in(&self, band: u64) -> Option<Lba> {
        self.heads.iter().flatten().copied().find(|&head| self.layout.band(band).contains(head))
    }

    fn commit(&mut self, platters: &mut Platters<'_>, records: &[Record]) -> io::Result<()> {
        for place in self.table.commit(platters, records)? {
            for (band, length) in in_bands(&self.layout, place) {
                self.used.entry(band).and_modify(|band| band.live -= length);
                self.free_if_empty(band);
            }
        }
        Ok(())
    }

    fn free_if_empty(&mut self, band: u64) {
        if self.used.get(&band).is_some_and(|it| it.live.0 == 0) && self.head_in(band).is_none() {
            self.used.remove(&band);
            self.free.insert(band..band + 1);
            self.victim = self.victim.filter(|victim| victim.band != band);
        }
    }

    /// Moves the head of `log` to the start of `band`, or takes it away.
    fn open(
        &mut self,
        platters: &mut Platters<'_>,
        log: usize,
        band: Option<u64>,
    ) -> io::Result<()> {
        let left = self.heads[log].and_then(|head| self.band_at(head));
        self.heads[log] = band.map(|band| self.layout.band(band).start);
        let mut records = vec![self.head_record(log)];
        if let Some(band) = band {
            self.free.remove(band..band + 1);
            let entry = self.used.entry(band).or_default();
            (entry.log, entry.opened) = (log, self.opened);
            let about = |topic, value| Record::Set(Key { topic, index: band }, value);
            records.extend([about(LOG_OF_BAND, log as u64), about(AGE_OF_BAND, self.opened)]);
            records.push(Record::Set(VICTIM, self.victim.map_or(NONE, |it| it.band)));
            records.extend(self.victim.map(|it| Record::Set(VICTIM_LEVEL, it.level as u64)));
            self.opened = self.opened.saturating_add(1);
        }
        left.into_iter().for_each(|band| self.free_if_empty(band));
        self.commit(platters, &records)
    }

    fn head_record(&self, log: usize) -> Record {
        let key = Key { topic: HEAD_OF_LOG, index: log as u64 };
        Record::Set(key, self.heads[log].map_or(NONE, |head| head.0))
    }

    /// Level 0 lies outermost and the coldest innermost. A stream goes on where it was.
    fn open_free_band(&mut self, platters: &mut Platters<'_>, log: usize) -> io::Result<()> {
        let wanted = match log == self.stream_log() {
            true => self.last_stream_band + 1,
            false => self.layout.bands() * log as u64 / self.coldest().max(1) as u64,
        };
        let after = self.free.overlapping(wanted..u64::MAX).next().map(|it| it.start.max(wanted));
        let before = || self.free.overlapping(0..wanted).next_back().map(|it| it.end - 1);
        let band = after.or_else(before).ok_or_else(inconsistent_table)?;
        self.open(platters, log, Some(band))
    }

    /// What `log` can write at its head without destroying live data, if anything.
    fn writable(&self, log: usize) -> Option<Extent> {
        let head = self.heads[log]?;
        let band = self.layout.band(self.band_at(head)?);
        // A joined band runs on through its gap, as far as the next band is empty.
        let joined = self.geometry.keys.join_bands && log == self.stream_log();
        let end = if joined { band.end() } else { band.start + self.geometry.band };
        let space = self.table.writable(Extent::between(head, end), self.geometry.gap);
        Some(Extent::new(head, space)).filter(|space| !space.is_empty())
    }

    fn reserve_for_host(&mut self, platters: &mut Platters<'_>, log: usize) -> io::Result<Extent> {
        loop {
            if self.free_bands() >= RESERVED_BANDS {
                if let Some(space) = self.writable(log) {
                    return Ok(space);
                }
                let head = self.heads[log];
                let follows = self.victim.is_some_and(|it| self.head_in(it.band) == head);
                let lapped =
                    self.victim.filter(|it| it.level != log && self.head_in(it.band).is_none());
                if head.is_some() && !follows {
                    self.open(platters, log, None)?;
                    continue;
                } else if head.is_none() && self.free_bands() > FEW_BANDS {
                    self.open_free_band(platters, log)?;
                    continue;
                } else if let (None, Some(victim)) = (head, lapped) {
                    self.open(platters, log, Some(victim.band))?;
                    continue;
                }
            }
            platters.pending.stalled = true;
            self.clean(platters)?.ok_or_else(inconsistent_table)?;
        }
    }

    /// Writes from the front of `pieces` into `space`, at the head of `log`.
    fn fill(
        &mut self,
        platters: &mut Platters<'_>,
        log: usize,
        space: Extent,
        pieces: &mut VecDeque<Piece>,
    ) -> io::Result<Sectors> {
        let (mut taken, mut records, mut at) = (Vec::new(), Vec::new(), space.start);
        while let Some(piece) = pieces.front_mut().filter(|_| at < space.end()) {
            let part = piece.take(space.end() - at);
            records.push(Record::Moved(part.sectors, at));
            taken.push(part);
            at += part.sectors.length;
            pieces.pop_front_if(|piece| piece.sectors.is_empty());
        }
        platters.write(space.start, &taken)?;
        let band = self.band_at(space.start).ok_or_else(inconsistent_table)?;
        self.used.entry(band).or_default().live += at - space.start;
        self.heads[log] = Some(at).filter(|&at| self.layout.band(band).contains(at));
        if let Some(victim) = self.victim.as_mut().filter(|victim| victim.band == band) {
            victim.tail = victim.tail.max(at);
        }
        if log == self.stream_log() {
            self.last_stream_band = band;
        }
        records.push(self.head_record(log));
        self.commit(platters, &records).map(|()| at - space.start)
    }

    /// While bands are few, each sector written pays for freeing two. That spreads the cleaning
    /// over the writes, and soon refills the pool.
    fn append(
        &mut self,
        platters: &mut Platters<'_>,
        log: usize,
        mut pieces: VecDeque<Piece>,
    ) -> io::Result<()> {
        while !pieces.is_empty() {
            let space = self.reserve_for_host(platters, log)?;
            let written = self.fill(platters, log, space, &mut pieces)?;
            self.debt += written * 2;
        }
        let step = self.geometry.sectors(self.geometry.keys.cleaning_step);
        while self.free_bands() < FEW_BANDS && self.debt >= step {
            platters.pending.stalled = true;
            let freed = self.clean(platters)?.unwrap_or(self.debt);
            self.debt -= freed;
        }
        self.debt = self.debt.min(step);
        Ok(())
    }

    /// Only a band that is less than full can free anything.
    fn choose_victim(&self) -> Option<Victim> {
        let open: Vec<_> = self.heads.iter().filter_map(|&head| self.band_at(head?)).collect();
        let closed = self.used.iter().filter(|(band, _)| !open.contains(band));
        let candidates = closed.filter(|(_, it)| it.live < self.geometry.band);
        let (&band, found) = match self.geometry.keys.cleaning {
            Cleaning::Oldest => candidates.min_by_key(|(_, it)| it.opened),
            Cleaning::Greedy => candidates.min_by_key(|(_, it)| it.live),
        }?;
        let level = if found.log == self.stream_log() { 1 } else { found.log + 1 };
        Some(Victim { band, tail: self.layout.band(band).start, level: level.min(self.coldest()) })
    }

    /// Moves one step of live data from the victim's tail, and returns the garbage passed over.
    fn clean(&mut self, platters: &mut Platters<'_>) -> io::Result<Option<Sectors>> {
        let Some(victim) = self.victim.or_else(|| self.choose_victim()) else { return Ok(None) };
        let band = self.layout.band(victim.band);
        let step = self.geometry.sectors(self.geometry.keys.cleaning_step);
        let (mut pieces, mut moved, mut tail) = (VecDeque::new(), Sectors(0), None);
        for mut piece in self.table.live(Extent::between(victim.tail, band.end())) {
            pieces.extend((moved < step).then(|| piece.take(step - moved)));
            if !piece.sectors.is_empty() {
                (moved, tail) = (step, piece.place().map(|place| place.start));
                break;
            }
            moved += pieces.back().map_or(Sectors(0), |taken| taken.sectors.length);
        }
        self.victim = Some(victim);
        while !pieces.is_empty() {
            match self.writable(victim.level) {
                Some(space) => drop(self.fill(platters, victim.level, space, &mut pieces)?),
                None => self.open_free_band(platters, victim.level)?,
            }
        }
        self.victim = tail.map(|tail| Victim { tail, ..victim });
        Ok(Some(tail.unwrap_or(band.start + self.geometry.band) - victim.tail - moved))
    }

    /// Writes from the front of `data` at the head of `ring`. A row is emptied into log 0 before
    /// it is used again.
    fn push(
        &mut self,
        platters: &mut Platters<'_>,
        ring: Ring,
        data: &mut Piece,
    ) -> io::Result<()> {
        let key = Key { topic: HEAD_OF_RING, index: ring.number };
        let offset = self.table.value(key).unwrap_or(0) % ring.size().0;
        let (row, place) = ring.find(offset);
        let mut evicted: Vec<_> = self.table.live(Extent::between(place, row.end())).collect();
        if !platters.surface.is_on_platters(place) {
            // NVRAM has no seeks, so neighbours can be brought together for nothing.
            evicted.sort_unstable_by_key(|piece| piece.sectors.start);
        }
        self.append(platters, 0, evicted.into())?;
        let part = data.take(row.end() - place);
        platters.write(place, &[part])?;
        let head = Record::Set(key, offset + part.sectors.length.0);
        self.commit(platters, &[Record::Moved(part.sectors, place), head])
    }

    /// Whether data at `place` came from the host within the last zoneful of writes.
    fn is_young(&self, place: Lba) -> bool {
        let band = self.band_at(place).and_then(|band| self.used.get(&band));
        let since = |band: &Band| self.geometry.band * self.opened.saturating_sub(band.opened + 1);
        band.is_some_and(|band| band.log == 0 && since(band) <= self.layout.zones_size())
    }

    /// Writes the front of `data`, as far as it all goes to one place.
    fn write_small(
        &mut self,
        platters: &mut Platters<'_>,
        data: &mut Piece,
        metadata: bool,
    ) -> io::Result<()> {
        let next = self.table.placed(data.sectors).next().and_then(|it| Some((it, it.place()?)));
        let (length, old) = match next {
            Some((piece, place)) if piece.sectors.start == data.sectors.start => {
                let area_end = self.layout.area(place.start).1;
                (place.length.min(area_end - place.start), Some(place.start))
            }
            Some((piece, _)) => (piece.sectors.start - data.sectors.start, None),
            None => (data.sectors.length, None),
        };
        let mut part = data.take(length);
        if let Some(place) = old.filter(|&place| self.band_at(place).is_none()) {
            return platters.write(place, &[part]);
        }
        let hot = metadata || old.is_some_and(|place| self.is_young(place));
        let near = old.or(self.heads[self.stream_log()]).or(self.heads[0]).unwrap_or_default();
        let Some(ring) = self.layout.zone_beside(near).filter(|_| hot).or(self.layout.nvram())
        else {
            return self.append(platters, 0, [part].into());
        };
        while !part.sectors.is_empty() {
            self.push(platters, ring, &mut part)?;
        }
        Ok(())
    }
}

impl Translation for Log {
    fn locate(&self, sectors: Extent) -> Vec<Piece> {
        self.table.placed(sectors).collect()
    }

    fn write(&mut self, platters: &mut Platters<'_>, mut write: HostWrite) -> io::Result<()> {
        let metadata = write.is_metadata && self.geometry.keys.metadata_hint;
        if !metadata && write.run >= self.geometry.sectors(MIN_STREAM).min(self.geometry.band) {
            return self.append(platters, self.stream_log(), [write.data].into());
        }
        while !write.data.sectors.is_empty() {
            self.write_small(platters, &mut write.data, metadata)?;
        }
        Ok(())
    }

    fn trim(&mut self, platters: &mut Platters<'_>, sectors: Extent) -> io::Result<()> {
        self.commit(platters, &[Record::Cleared(sectors)])
    }

    /// Cleaning early moves data that might have died, so it frees only a quarter of the spare.
    fn clean_when_idle(&mut self, platters: &mut Platters<'_>) -> io::Result<bool> {
        let spare = self.geometry.capacity * u64::from(self.geometry.keys.spare_percent);
        let wanted = FEW_BANDS + spare.0.div_ceil(400 * self.geometry.band.0);
        Ok(self.free_bands() < wanted && self.clean(platters)?.is_some())
    }

    fn table(&self) -> &Table {
        &self.table
    }
}

/// How much of `place` lies in each band.
fn in_bands(layout: &LogLayout, mut place: Extent) -> Vec<(u64, Sectors)> {
    let mut parts = Vec::new();
    while !place.is_empty() {
        let (area, end) = layout.area(place.start);
        if let Area::Band(band) = area {
            parts.push((band, place.length.min(end - place.start)));
        }
        place = Extent::between(end, place.end());
    }
    parts
}
