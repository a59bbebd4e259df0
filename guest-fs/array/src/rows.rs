//! The same sectors of every member, in memory: reading enough of them, and decoding the rest.

use std::ops::Range;

use smrlab_scsi::SenseKey;
use smrlab_units::{Extent, Lba, Sectors};

use crate::Error;
use crate::layout::{Slot, StripeLayout};
use crate::members::{MemberReply, Members, Round};

/// What is known of one sector.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Sector {
    Unknown,
    /// The contents are unknown, and the drive needs the sector to be rewritten.
    Unreadable,
    Known,
    /// The contents are known, and the drive needs the sector to be rewritten.
    Restored,
}

impl Sector {
    fn is_known(self) -> bool {
        matches!(self, Self::Known | Self::Restored)
    }

    fn learn(&mut self) {
        let is_bad = matches!(self, Self::Unreadable | Self::Restored);
        *self = if is_bad { Self::Restored } else { Self::Known };
    }
}

/// One member's sectors.
#[derive(Clone)]
struct Shard {
    bytes: Vec<u8>,
    sectors: Vec<Sector>,
    /// Whether reading from its drive cannot yield anything more.
    is_exhausted: bool,
}

pub(crate) struct Rows {
    layout: StripeLayout,
    extent: Extent,
    /// There is one shard for each slot.
    shards: Vec<Shard>,
    pub was_decoded: bool,
}

impl Rows {
    pub fn new(layout: StripeLayout, extent: Extent) -> Self {
        let shard = Shard {
            bytes: vec![0; layout.bytes_in(extent.length)],
            sectors: vec![Sector::Unknown; extent.length.0 as usize],
            is_exhausted: false,
        };
        Self { layout, extent, shards: vec![shard; layout.slots], was_decoded: false }
    }

    /// Keeps this member's sectors from being read, because they no longer match the others.
    pub fn mark_stale(&mut self, slot: Slot) {
        self.shards[slot.0].is_exhausted = true;
    }

    /// Sends the next reads that it takes to know the `wanted` members. Once there are none, it
    /// decodes what it can, and returns true.
    pub fn gather(&mut self, round: &mut Round<'_>, wanted: &[Slot]) -> Result<bool, Error> {
        let mut reads = self.worth_reading(round.members, wanted.iter().copied());
        let is_unobtainable =
            |slot: &Slot| !reads.contains(slot) && !self.knows(*slot, self.extent);
        let must_decode = wanted.iter().any(is_unobtainable);
        if must_decode {
            let known =
                |row| self.shards.iter().filter(move |it| it.sectors[row as usize].is_known());
            let minimum =
                (0..self.extent.length.0).map(|row| known(row).count()).min().unwrap_or(0);
            let short = self.layout.data_columns().saturating_sub(minimum + reads.len());
            let others = self.layout.all_slots().filter(|slot| !wanted.contains(slot));
            reads.extend(self.worth_reading(round.members, others).into_iter().take(short));
        }
        if reads.is_empty() && must_decode {
            self.decode(round.members);
        }
        reads.iter().try_for_each(|&slot| self.read(round, slot))?;
        Ok(reads.is_empty())
    }

    pub fn knows(&self, slot: Slot, extent: Extent) -> bool {
        self.shards[slot.0].sectors[self.rows_of(extent)].iter().all(|sector| sector.is_known())
    }

    pub fn get(&self, slot: Slot, extent: Extent) -> Result<&[u8], Error> {
        let bytes = &self.shards[slot.0].bytes[self.bytes_of(extent)];
        if self.knows(slot, extent) { Ok(bytes) } else { Err(Error::Lost(extent)) }
    }

    pub fn put(&mut self, slot: Slot, extent: Extent, data: &[u8]) {
        let (rows, bytes) = (self.rows_of(extent), self.bytes_of(extent));
        self.shards[slot.0].bytes[bytes].copy_from_slice(data);
        self.shards[slot.0].sectors[rows].iter_mut().for_each(Sector::learn);
    }

    /// Computes the parities for `extent`, which lies in one stripe.
    pub fn parities(&self, members: &Members, extent: Extent) -> Result<Vec<Vec<u8>>, Error> {
        let mut sums = vec![vec![0; self.layout.bytes_in(extent.length)]; self.layout.parities];
        for (column, slot) in
            self.layout.data_slots(self.layout.stripe_at(extent.start)).enumerate()
        {
            let data = self.get(slot, extent)?;
            for (parity, sum) in sums.iter_mut().enumerate() {
                members.code.add(column, parity, data, sum);
            }
        }
        Ok(sums)
    }

    /// The extent, cut where stripes end.
    pub fn by_stripe(&self) -> Vec<Extent> {
        let unit = self.layout.unit;
        let start = self.extent.start - Sectors(self.extent.start.0 % unit.0);
        let units = Extent::between(start, self.extent.end()).chunks(unit);
        units.filter_map(|unit| unit.intersection(self.extent)).collect()
    }

    /// Writes the sectors that could not be read and are now known.
    pub fn repair(&self, round: &mut Round<'_>) -> Result<(), Error> {
        for (slot, shard) in self.layout.all_slots().zip(&self.shards) {
            let mut start = self.extent.start;
            for run in shard.sectors.chunk_by(|a, b| a == b) {
                let extent = Extent::new(start, Sectors(run.len() as u64));
                if run[0] == Sector::Restored {
                    round.write(slot, start, &shard.bytes[self.bytes_of(extent)])?;
                    round.members.statistics.repaired_sectors += extent.length.0;
                }
                start = extent.end();
            }
        }
        Ok(())
    }

    fn worth_reading(&self, members: &Members, slots: impl Iterator<Item = Slot>) -> Vec<Slot> {
        slots.filter(|&slot| members.has(slot) && !self.shards[slot.0].is_exhausted).collect()
    }

    /// Reads around bad sectors, since other members may have theirs in other rows.
    fn read(&mut self, round: &mut Round<'_>, slot: Slot) -> Result<(), Error> {
        self.shards[slot.0].is_exhausted = true;
        let mut unread = vec![self.extent];
        while let Some(extent) = unread.pop() {
            let bytes = self.bytes_of(extent);
            let buffer = &mut self.shards[slot.0].bytes[bytes];
            let (settled, state) = match round.attempt(slot, |it| it.read(extent.start, buffer))? {
                MemberReply::Good => (extent, Sector::Known),
                MemberReply::Refused(sense) if sense.key == SenseKey::MEDIUM_ERROR => {
                    let named = sense.information.map(Lba).filter(|&bad| extent.contains(bad));
                    (named.map_or(extent, |bad| Extent::new(bad, Sectors(1))), Sector::Unreadable)
                }
                MemberReply::Refused(_) | MemberReply::Gone => return Ok(()),
            };
            let rows = self.rows_of(settled);
            self.shards[slot.0].sectors[rows].fill(state);
            let around = [settled.end()..extent.end(), extent.start..settled.start];
            unread.extend(around.map(Extent::from).into_iter().filter(|rest| !rest.is_empty()));
        }
        Ok(())
    }

    /// Decodes each run of rows that has the same members known, if they are enough.
    fn decode(&mut self, members: &Members) {
        self.was_decoded = true;
        for extent in self.by_stripe() {
            let mut start = extent.start;
            while start < extent.end() {
                let first = (start - self.extent.start).0 as usize;
                let alike = |shard: &Shard| {
                    let rest = &shard.sectors[first..][..(extent.end() - start).0 as usize];
                    rest.iter().take_while(|it| it.is_known() == rest[0].is_known()).count()
                };
                let length = self.shards.iter().map(alike).min().unwrap_or(1);
                let run = Extent::new(start, Sectors(length as u64));
                self.decode_run(members, run);
                start = run.end();
            }
        }
    }

    fn decode_run(&mut self, members: &Members, run: Extent) {
        let (rows, bytes) = (self.rows_of(run), self.bytes_of(run));
        let shards = self.shards.iter_mut();
        let mut columns: Vec<_> = shards
            .map(|shard| (&mut shard.bytes[bytes.clone()], shard.sectors[rows.start].is_known()))
            .collect();
        columns.rotate_left(self.layout.slot(self.layout.stripe_at(run.start), 0).0);
        if members.code.restore(&mut columns) {
            for shard in &mut self.shards {
                shard.sectors[rows.clone()].iter_mut().for_each(Sector::learn);
            }
        }
    }

    fn rows_of(&self, extent: Extent) -> Range<usize> {
        let [start, end] = [extent.start, extent.end()].map(|at| (at - self.extent.start).0);
        start as usize..end as usize
    }

    fn bytes_of(&self, extent: Extent) -> Range<usize> {
        let (rows, size) = (self.rows_of(extent), self.layout.sector_size.as_usize());
        rows.start * size..rows.end * size
    }
}
