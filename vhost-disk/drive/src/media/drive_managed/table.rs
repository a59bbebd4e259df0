//! The translation table: where the host's sectors lie, and whose data lies at each place.
//! It changes only through its journal, from which it is rebuilt at power-on.

use std::collections::BTreeMap;
use std::io;

use rangemap::{RangeMap, RangeSet};
use smrlab_units::{Bytes, Extent, Lba, Sectors};

use super::journal::{Journal, Key, Record, inconsistent_table};
use super::platters::{Piece, Platters};

/// Three numbers: a start, a length and a place.
const ENTRY_SIZE: Bytes = Bytes(24);
/// The journal is started afresh when it has this many records more than twice the table's.
const JOURNAL_SLACK: usize = 1024;

/// A physical address less its host address. It is the same all along a run, however that is split.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Shift(u64);

#[derive(Debug, Default)]
pub(super) struct Table {
    places: RangeMap<Lba, Shift>,
    owners: RangeMap<Lba, Shift>,
    trimmed: RangeSet<Lba>,
    values: BTreeMap<Key, u64>,
    journal: Journal,
}

impl Table {
    pub fn recover(platters: &Platters<'_>) -> io::Result<Self> {
        let mut table = Self::default();
        let (capacity, space) =
            (Lba(platters.geometry.capacity.0), platters.surface.journal().start);
        let fits = |extent: Extent, end: Lba| !extent.is_empty() && extent.end() <= end;
        table.journal = Journal::recover(platters, |record| {
            let is_valid = match record {
                Record::Moved(sectors, place) => {
                    let place = Extent::new(place, sectors.length);
                    fits(sectors, capacity) && fits(place, space) && table.is_free(place)
                }
                Record::Cleared(sectors) | Record::Trimmed(sectors) => fits(sectors, capacity),
                Record::Set(..) => true,
            };
            is_valid.then(|| table.apply(record, &mut Vec::new())).ok_or_else(inconsistent_table)
        })?;
        Ok(table)
    }

    /// Makes `records` take effect together. Discards the places that they free, and returns them.
    pub fn commit(
        &mut self,
        platters: &mut Platters<'_>,
        records: &[Record],
    ) -> io::Result<Vec<Extent>> {
        let freed = self.commit_in_place(platters, records)?;
        platters.discard(&freed)?;
        Ok(freed)
    }

    /// Like [`Table::commit`], but it discards nothing, since the freed places are home locations.
    pub fn commit_in_place(
        &mut self,
        platters: &mut Platters<'_>,
        records: &[Record],
    ) -> io::Result<Vec<Extent>> {
        let mut freed = Vec::new();
        records.iter().for_each(|&record| self.apply(record, &mut freed));
        if self.journal.records <= 2 * self.all_entries() + JOURNAL_SLACK {
            self.journal.append(platters, records)?;
            return Ok(freed);
        }
        let moved = self.places.iter().map(|(run, shift)| {
            Record::Moved(run.clone().into(), Lba(run.start.0.wrapping_add(shift.0)))
        });
        let trimmed = self.trimmed.iter().map(|run| Record::Trimmed(run.clone().into()));
        let values = self.values.iter().map(|(&key, &value)| Record::Set(key, value));
        self.journal.restart(platters, moved.chain(trimmed).chain(values))?;
        Ok(freed)
    }

    /// The runs of the host's `sectors` that the table maps, in order.
    pub fn placed(&self, sectors: Extent) -> impl Iterator<Item = Piece> {
        cut(&self.places, sectors)
            .map(|(run, shift)| Piece::on_medium(run, Lba(run.start.0.wrapping_add(shift.0))))
    }

    /// The live data within `places`, in their order.
    pub fn live(&self, places: Extent) -> impl Iterator<Item = Piece> {
        cut(&self.owners, places).map(|(run, shift)| {
            Piece::on_medium(
                Extent::new(Lba(run.start.0.wrapping_sub(shift.0)), run.length),
                run.start,
            )
        })
    }

    pub fn is_free(&self, places: Extent) -> bool {
        self.live(places).next().is_none()
    }

    /// How much of `places` can be written from their start, if a write destroys `gap` more.
    pub fn writable(&self, places: Extent, gap: Sectors) -> Sectors {
        let reach = Extent::new(places.start, places.length + gap);
        let obstacle = cut(&self.owners, reach).next();
        obstacle.map_or(places.length, |(run, _)| run.start - places.start - gap)
    }

    /// The runs of `sectors` that hold data, mapped or not.
    pub fn untrimmed(&self, sectors: Extent) -> Vec<Extent> {
        self.trimmed.gaps(&sectors.range()).map(Extent::from).collect()
    }

    pub fn value(&self, key: Key) -> Option<u64> {
        self.values.get(&key).copied()
    }

    /// Each index that has a value under `topic`, and that value.
    pub fn values(&self, topic: u64) -> impl Iterator<Item = (u64, u64)> {
        let values = self.values.range(Key { topic, index: 0 }..=Key { topic, index: u64::MAX });
        values.map(|(key, &value)| (key.index, value))
    }

    /// The number of mapped runs.
    pub fn entries(&self) -> usize {
        self.places.len()
    }

    pub fn size(&self) -> Bytes {
        ENTRY_SIZE * self.all_entries() as u64
    }

    fn all_entries(&self) -> usize {
        self.places.len() + self.trimmed.len() + self.values.len()
    }

    fn apply(&mut self, record: Record, freed: &mut Vec<Extent>) {
        let sectors = match record {
            Record::Set(key, value) => {
                self.values.insert(key, value);
                return;
            }
            Record::Moved(sectors, _) | Record::Cleared(sectors) | Record::Trimmed(sectors) => {
                sectors
            }
        };
        let known = freed.len();
        freed.extend(self.placed(sectors).filter_map(|piece| piece.place()));
        freed[known..].iter().for_each(|place| self.owners.remove(place.range()));
        if let Record::Moved(_, place) = record {
            let shift = Shift(place.0.wrapping_sub(sectors.start.0));
            self.places.insert(sectors.range(), shift);
            self.owners.insert(Extent::new(place, sectors.length).range(), shift);
        } else {
            self.places.remove(sectors.range());
        }
        match record {
            Record::Trimmed(_) => self.trimmed.insert(sectors.range()),
            _ => self.trimmed.remove(sectors.range()),
        }
    }
}

fn cut(map: &RangeMap<Lba, Shift>, extent: Extent) -> impl Iterator<Item = (Extent, Shift)> {
    map.overlapping(extent.range())
        .filter_map(move |(run, &shift)| Some((extent.intersection(run.clone().into())?, shift)))
}
