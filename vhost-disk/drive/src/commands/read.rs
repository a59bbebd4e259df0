//! Reading sectors, and what stands in its way: shingle damage and weak sectors.

use smrlab_mechanics::Work;
use smrlab_scsi::parameters::{DamageMap, missing_sectors};
use smrlab_scsi::{MAX_TRANSFER, Sense};
use smrlab_units::{Bytes, Extent, Lba, Sectors, Seed, Time};

use super::Job;
use crate::medium::state::{Content, Defect};
use crate::{Drive, Layout, OnDamage};

/// How an ordinary read went.
pub(super) struct Fetched {
    /// The sectors that the heads passed over, a bad one included.
    pub passed: Extent,
    pub retries: Time,
    pub first_bad: Option<Lba>,
    /// The error-recovery page stopped the retries that would have read it.
    gave_up: bool,
}

impl Fetched {
    pub fn work(&self, from_medium: bool) -> Work {
        Work::Read { extent: self.passed, retries: self.retries, from_medium }
    }

    pub fn result(&self) -> Result<(), Sense> {
        let sense = if self.gave_up { Sense::RETRIES_EXHAUSTED } else { Sense::UNRECOVERED_READ };
        self.first_bad.map_or(Ok(()), |sector| Err(sense.at(sector)))
    }
}

impl Drive {
    pub(super) fn read(
        &mut self,
        job: &mut Job<'_>,
        extent: Extent,
        from_medium: bool,
    ) -> Result<(), Sense> {
        let size = self.check_read(extent)?;
        let destination = job.destination(size)?;
        if extent.is_empty() {
            return Ok(());
        }
        if from_medium {
            self.flush_extent(extent).map_err(|error| self.blame_host(error))?;
        }
        let fetched = self.fetch(extent, destination)?;
        self.count_read(size);
        job.work = fetched.work(from_medium);
        if let Some(bad) = fetched.first_bad {
            job.transferred = job.transferred.min(self.bytes_in(bad - extent.start));
        }
        fetched.result()
    }

    pub(super) fn read_no_retry(&mut self, job: &mut Job<'_>, extent: Extent) -> Result<(), Sense> {
        let size = self.check_read(extent)?;
        let bitmap_size = Bytes(missing_sectors::bitmap_bytes(extent.length) as u64);
        let destination = job.destination(size + bitmap_size)?;
        if extent.is_empty() {
            return Ok(());
        }
        let lost = self.meet_damage(extent);
        let mut missing = self.read_pass(extent)?;
        let hard = self.hard_failures(extent);
        self.counters.hard_failures += hard.len() as u64;
        missing.extend(hard);
        missing.extend(lost.iter().flat_map(|run| run.sectors()));
        if let Some(destination) = destination {
            let (data, bitmap) = destination.split_at_mut(size.as_usize());
            self.copy_out(extent, data)?;
            for &sector in &missing {
                self.part_of(data, extent, Extent::new(sector, Sectors(1))).fill(0);
            }
            bitmap.copy_from_slice(&missing_sectors::encode(extent, missing));
        }
        self.count_read(size);
        job.work = Work::Read { extent, retries: Time::ZERO, from_medium: false };
        Ok(())
    }

    pub(super) fn verify(
        &mut self,
        job: &mut Job<'_>,
        extent: Extent,
        compare: bool,
    ) -> Result<(), Sense> {
        let size = self.check_read(extent)?;
        let expected = job.sent(if compare { size } else { Bytes(0) })?;
        if extent.is_empty() {
            return Ok(());
        }
        self.flush_extent(extent).map_err(|error| self.blame_host(error))?;
        let mut stored = vec![0; expected.len()];
        let fetched = self.fetch(extent, compare.then_some(&mut stored))?;
        job.work = fetched.work(true);
        fetched.result()?;
        match stored.iter().zip(expected.iter()).position(|(stored, expected)| stored != expected) {
            Some(offset) => Err(Sense { information: Some(offset as u64), ..Sense::MISCOMPARE }),
            None => Ok(()),
        }
    }

    pub(super) fn damage_map(
        &self,
        job: &mut Job<'_>,
        start: Lba,
        allocation: u32,
    ) -> Result<(), Sense> {
        self.check_range(Extent::new(start, Sectors(1)))?;
        let rest = Extent::between(start, self.config.whole().end());
        let mut runs = self.unreadable(rest);
        let fitting = (job.room(allocation) / DamageMap::ENTRY_BYTES).saturating_sub(1);
        let extents = runs.by_ref().take(fitting).map(|(run, _)| run).collect();
        job.answer(&DamageMap { extents, more: runs.next().is_some() }.encode(), allocation);
        Ok(())
    }

    pub(super) fn check_range(&self, extent: Extent) -> Result<(), Sense> {
        let end = self.config.whole().end();
        if extent.start < end && extent.end() <= end { Ok(()) } else { Err(Sense::OUT_OF_RANGE) }
    }

    /// Gives the size of the transfer.
    pub(super) fn check_transfer(&self, extent: Extent) -> Result<Bytes, Sense> {
        self.check_range(extent)?;
        let size = self.config.sector_size.bytes_in(extent.length);
        if size <= MAX_TRANSFER { Ok(size) } else { Err(Sense::INVALID_FIELD) }
    }

    pub(super) fn check_read(&self, extent: Extent) -> Result<Bytes, Sense> {
        let size = self.check_transfer(extent)?;
        if let Some(zones) = &self.zones {
            zones.check_read(self.medium.state(), extent)?;
        }
        Ok(size)
    }

    /// Reads with retries, as far as the first sector that no retry can read.
    pub(super) fn fetch(
        &mut self,
        extent: Extent,
        destination: Option<&mut [u8]>,
    ) -> Result<Fetched, Sense> {
        let lost = self.meet_damage(extent).iter().map(|run| run.start).min();
        let before_lost = Extent::between(extent.start, lost.unwrap_or(extent.end()));
        let hard = self.hard_failures(before_lost).first().copied();
        self.counters.hard_failures += u64::from(hard.is_some());
        let readable = Extent::between(extent.start, hard.unwrap_or(before_lost.end()));
        let weak = self.read_pass(readable)?;
        let retry_time = self.config.weak_sectors.retry_time;
        let allowed = self.recovery.retries_allowed(retry_time);
        let given_up = weak.get(allowed).copied();
        let first_bad = given_up.or(hard).or(lost);
        let good = Extent::between(extent.start, first_bad.unwrap_or(extent.end()));
        if let Some(destination) = destination {
            self.copy_out(good, destination)?;
        }
        self.counters.retries += weak.len().min(allowed) as u64;
        // The drive cannot tell a destroyed sector from a weak one, so it retries that too.
        let bad = usize::from(first_bad.is_some());
        Ok(Fetched {
            passed: Extent::new(good.start, good.length + Sectors(bad as u64)),
            retries: retry_time * (weak.len() + bad).min(allowed) as u64,
            first_bad,
            gave_up: given_up.is_some(),
        })
    }

    fn gives_wrong_data(&self) -> bool {
        matches!(self.config.layout, Layout::CaveatScriptor { on_damage: OnDamage::WrongData, .. })
    }

    /// Gives the runs of `extent` that fail to read, and counts a read that meets shingle damage.
    fn meet_damage(&mut self, extent: Extent) -> Vec<Extent> {
        let mut lost = Vec::new();
        if self.medium.state().may_be_unreadable(extent, self.config.overlapping_part()) {
            let mut damaged = false;
            for (run, content) in self.unreadable(extent) {
                damaged |= content == Content::Blank;
                if content != Content::Blank || !self.gives_wrong_data() {
                    lost.push(run);
                }
            }
            self.counters.damaged_reads += u64::from(damaged);
        }
        let defects = self.medium.state().defects(extent);
        lost.extend(defects.filter(|(_, defect)| *defect != Defect::Garbled).map(|(run, _)| run));
        lost
    }

    /// What the sectors hold, whether or not they can be read. It takes no time.
    pub(crate) fn peek(&mut self, extent: Extent, buffer: &mut [u8]) -> Result<(), Sense> {
        self.read_medium(extent, buffer).map_err(|error| self.blame_host(error))
    }

    fn copy_out(&mut self, extent: Extent, buffer: &mut [u8]) -> Result<(), Sense> {
        self.peek(extent, buffer)?;
        for sector in self.medium.state().defects(extent).flat_map(|(run, _)| run.sectors()) {
            let place = self.part_of(buffer, extent, Extent::new(sector, Sectors(1)));
            garble(place, self.seed.named("corruption").with(sector.0));
        }
        if self.gives_wrong_data() {
            let noise = self.seed.named("wrong data");
            let damaged = self.medium.state().unreadable(extent, self.config.overlapping_part());
            for sector in damaged.flat_map(|(run, _)| run.sectors()) {
                let place = self.part_of(buffer, extent, Extent::new(sector, Sectors(1)));
                noise.with(sector.0).fill(place);
            }
        }
        Ok(())
    }

    /// The bytes of `part`, in a buffer that holds `whole`.
    fn part_of<'a>(&self, buffer: &'a mut [u8], whole: Extent, part: Extent) -> &'a mut [u8] {
        &mut buffer[self.bytes_in(part.start - whole.start)..][..self.bytes_in(part.length)]
    }

    fn bytes_in(&self, sectors: Sectors) -> usize {
        self.config.sector_size.bytes_in(sectors).as_usize()
    }

    fn count_read(&mut self, size: Bytes) {
        self.counters.reads += 1;
        self.counters.bytes_read += size;
    }
}

/// Changes eight bytes at a seeded place, which only a checksum of the whole sector is sure to see.
fn garble(sector: &mut [u8], seed: Seed) {
    let words = sector.as_chunks_mut::<8>().0;
    let word = &mut words[(seed.0 % words.len() as u64) as usize];
    *word = (u64::from_le_bytes(*word) ^ (seed.with(0).0 | 1)).to_le_bytes();
}
