//! The map from the host's bands to physical bands, for the layers that keep sectors in order.
//! A sector's place in its mapped band is its home location.
//!
//! A sequential stream cannot overwrite a band in place, since it would destroy old data ahead of
//! it. It fills a spare band instead, which then changes places with the old one.

use std::collections::BTreeSet;
use std::io;

use smrlab_units::{Extent, Lba, Sectors};

use super::geometry::BandGeometry;
use super::journal::{Key, Record, inconsistent_table};
use super::layers::HostWrite;
use super::platters::{Piece, PieceSource, Platters};
use super::table::Table;
use crate::state::Content;

/// For each of the host's bands that has moved, the band on the platters that holds it.
const HOME: u64 = 0;

#[derive(Debug, Clone, Copy)]
struct Spare {
    band: u64,
    /// The next sector of the stream that is filling it.
    next: Option<Lba>,
    /// The value of `BandMap::written` at its last write.
    used: Sectors,
}

pub(super) struct BandMap {
    /// Maps the sectors that are not at their home locations.
    pub table: Table,
    geometry: BandGeometry,
    start: Lba,
    /// Where a band is saved before it is rewritten.
    staging: Option<Lba>,
    spares: Vec<Spare>,
    written: Sectors,
}

impl BandMap {
    pub fn size(geometry: &BandGeometry) -> Sectors {
        geometry.stride() * (host_bands(geometry) + u64::from(geometry.keys.streams))
    }

    pub fn recover(platters: &Platters<'_>, start: Lba, staging: Option<Lba>) -> io::Result<Self> {
        let (table, geometry) = (Table::recover(platters)?, *platters.geometry);
        let first_home = u64::from(geometry.keys.streams);
        let left = table.values(HOME).map(|(band, _)| band.saturating_add(first_home));
        let mut spares: BTreeSet<_> = (0..first_home).chain(left).collect();
        if !table
            .values(HOME)
            .all(|(band, home)| band < host_bands(&geometry) && spares.remove(&home))
        {
            return Err(inconsistent_table());
        }
        let spares = spares.into_iter().map(|band| Spare { band, next: None, used: Sectors(0) });
        // Whatever a stream left in a spare before the power went counts as abandoned.
        Ok(Self {
            table,
            geometry,
            start,
            staging,
            spares: spares.collect(),
            written: geometry.band,
        })
    }

    /// The host's sectors that share a band with `sector`.
    pub fn band_of(&self, sector: Lba) -> Extent {
        let start = Lba(sector.0 - sector.0 % self.geometry.band.0);
        Extent::between(start, (start + self.geometry.band).min(Lba(self.geometry.capacity.0)))
    }

    pub fn locate(&self, sectors: Extent) -> Vec<Piece> {
        let mut pieces = Vec::new();
        for run in self.table.untrimmed(sectors) {
            let mut at = run.start;
            for away in self.table.placed(run) {
                pieces.extend(self.at_home(Extent::between(at, away.sectors.start)));
                pieces.push(away);
                at = away.sectors.end();
            }
            pieces.extend(self.at_home(Extent::between(at, run.end())));
        }
        pieces
    }

    /// Removes the part of `write` that lies in its first band.
    pub fn take_first_band(&self, write: &mut HostWrite) -> Option<Piece> {
        let rest = write.data.sectors;
        (!rest.is_empty()).then(|| write.data.take(self.band_of(rest.start).end() - rest.start))
    }

    /// Writes `data`, which lies in one band and ends a sequential run of length `run`, to a
    /// spare. Returns whether a spare was available.
    pub fn stream(
        &mut self,
        platters: &mut Platters<'_>,
        data: Piece,
        run: Sectors,
    ) -> io::Result<bool> {
        let (sectors, band) = (data.sectors, self.band_of(data.sectors.start));
        self.written += sectors.length;
        let index = match self.spares.iter().position(|spare| spare.next == Some(sectors.start)) {
            None if sectors.start == band.start => self.find_spare(platters, band, run)?,
            continued => continued,
        };
        let Some(index) = index else { return Ok(false) };
        let spare = self.spares[index].band;
        let place = self.place_of(spare).start + (sectors.start - band.start);
        platters.write(place, &[data])?;
        self.table.commit(platters, &[Record::Moved(sectors, place)])?;
        self.spares[index] = Spare { band: spare, next: Some(sectors.end()), used: self.written };
        if sectors.end() == band.end() {
            let old = self.home_of(band.start);
            let arrived = self.table.live(self.place_of(spare));
            let mut records: Vec<_> = arrived.map(|it| Record::Cleared(it.sectors)).collect();
            records.push(Record::Set(self.home_key(band.start), spare));
            self.table.commit_in_place(platters, &records)?;
            platters.discard(&[self.place_of(old)])?;
            self.spares[index] = Spare { band: old, next: None, used: Sectors(0) };
            self.end_streams(band);
        }
        Ok(true)
    }

    /// Writes the displaced sectors of the band of `sector`, and any `new` data, to their home
    /// locations. That rewrites the band from the first of them to its last untrimmed sector.
    pub fn rewrite(
        &mut self,
        platters: &mut Platters<'_>,
        sector: Lba,
        new: Option<Piece>,
    ) -> io::Result<()> {
        self.rewrite_except(platters, sector, new, &[])
    }

    /// Like [`BandMap::rewrite`], but the displaced runs that start at the sorted `staying` remain
    /// where they are.
    pub fn rewrite_except(
        &mut self,
        platters: &mut Platters<'_>,
        sector: Lba,
        new: Option<Piece>,
        staying: &[Lba],
    ) -> io::Result<()> {
        let band = self.band_of(sector);
        let stays = |piece: &Piece| staying.binary_search(&piece.sectors.start).is_ok();
        let changed = self.table.placed(band).find(|piece| !stays(piece)).into_iter().chain(new);
        let Some(first) = changed.map(|piece| piece.sectors.start).min() else { return Ok(()) };
        let hole = new.map_or(Extent::new(first, Sectors(0)), |new| new.sectors);
        let before = self.locate(Extent::between(first, hole.start));
        let after = self.locate(Extent::between(hole.end(), band.end()));
        let (mut pieces, mut end) = (Vec::new(), first);
        for piece in before.into_iter().chain(new).chain(after) {
            let trimmed = Extent::between(end, piece.sectors.start);
            if !trimmed.is_empty() {
                pieces.push(Piece { sectors: trimmed, source: PieceSource::Host(Content::Blank) });
            }
            pieces.push(piece);
            end = piece.sectors.end();
        }
        let span = |run: &[Piece]| {
            Some(Extent::between(run.first()?.sectors.start, run.last()?.sectors.end()))
        };
        let changes = |run: &&[Piece]| run.iter().any(|piece| !self.is_at_home(piece));
        let records: Vec<_> =
            pieces.split(stays).filter(changes).filter_map(span).map(Record::Cleared).collect();
        // The stale data at their home locations is written back in their place.
        for piece in pieces.iter_mut().filter(|piece| stays(piece)) {
            *piece = Piece::on_medium(piece.sectors, self.home_place(piece.sectors.start));
        }
        platters.write_staged(self.home_place(first), &pieces, self.staging)?;
        self.end_streams(band);
        self.table.commit(platters, &records).map(drop)
    }

    fn is_at_home(&self, piece: &Piece) -> bool {
        piece.place().is_some_and(|place| place.start == self.home_place(piece.sectors.start))
    }

    pub fn trim(&mut self, platters: &mut Platters<'_>, sectors: Extent) -> io::Result<()> {
        self.table.commit(platters, &[Record::Trimmed(sectors)])?;
        platters.discard(&self.at_home(sectors).filter_map(|it| it.place()).collect::<Vec<_>>())
    }

    /// The nearest empty spare. Failing that, a long stream may have one that was abandoned.
    fn find_spare(
        &mut self,
        platters: &mut Platters<'_>,
        band: Extent,
        run: Sectors,
    ) -> io::Result<Option<usize>> {
        let (home, spares) = (self.home_of(band.start), self.spares.iter().enumerate());
        let empty = spares.clone().filter(|(_, it)| self.table.is_free(self.place_of(it.band)));
        if let Some((index, _)) = empty.min_by_key(|(_, spare)| spare.band.abs_diff(home)) {
            return Ok(Some(index));
        }
        let long = Sectors(self.geometry.band.0 / 4);
        let abandoned = spares
            .filter(|(_, spare)| run >= long && self.written - spare.used >= self.geometry.band);
        let Some((index, spare)) = abandoned.min_by_key(|(_, spare)| spare.used) else {
            return Ok(None);
        };
        let left = self.table.live(self.place_of(spare.band)).next();
        left.map_or(Ok(()), |piece| self.rewrite(platters, piece.sectors.start, None))?;
        Ok(Some(index))
    }

    /// Ends the streams into `band`. Their spares hold stale data, so must never be mapped.
    fn end_streams(&mut self, band: Extent) {
        self.spares.iter_mut().for_each(|it| it.next = it.next.filter(|&at| !band.contains(at)));
    }

    fn at_home(&self, sectors: Extent) -> impl Iterator<Item = Piece> {
        let mut rest = sectors;
        std::iter::from_fn(move || {
            let part = rest.intersection(self.band_of(rest.start))?;
            rest = Extent::between(part.end(), rest.end());
            Some(Piece::on_medium(part, self.home_place(part.start)))
        })
    }

    fn home_place(&self, sector: Lba) -> Lba {
        self.place_of(self.home_of(sector)).start + Sectors(sector.0 % self.geometry.band.0)
    }

    fn home_key(&self, sector: Lba) -> Key {
        Key { topic: HOME, index: sector.0 / self.geometry.band.0 }
    }

    fn home_of(&self, sector: Lba) -> u64 {
        let key = self.home_key(sector);
        self.table.value(key).unwrap_or(key.index + u64::from(self.geometry.keys.streams))
    }

    fn place_of(&self, band: u64) -> Extent {
        Extent::new(self.start + self.geometry.stride() * band, self.geometry.band)
    }
}

fn host_bands(geometry: &BandGeometry) -> u64 {
    geometry.capacity.0.div_ceil(geometry.band.0)
}
