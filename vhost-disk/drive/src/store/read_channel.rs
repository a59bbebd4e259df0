//! What a read gets from the medium: damage, defects, weak sectors and the retries that they cost.

use std::io;

use smrlab_mechanics::Work;
use smrlab_scsi::{ErrorRates, Sense, ZeroTail};
use smrlab_units::{Extent, Lba, SectorSize, Sectors, Seed, Time};

use super::weak_sectors::WeakSectorModel;
use crate::cache::Cache;
use crate::media::{Damage, Media};
use crate::state::{Defect, MediumState, Wear};
use crate::{Counters, DriveConfig};

/// How a read with retries went.
pub(crate) struct ReadOutcome {
    /// The sectors that the heads passed over, a bad one included.
    passed: Extent,
    pub retry_time: Time,
    pub first_bad: Option<Lba>,
    /// The error-recovery page stopped the retries that would have read the bad sector.
    retries_exhausted: bool,
}

impl ReadOutcome {
    pub fn work(&self, from_medium: bool) -> Work {
        Work::Read { extent: self.passed, retries: self.retry_time, from_medium }
    }

    pub fn status(&self) -> Result<(), Sense> {
        let sense = match self.retries_exhausted {
            true => Sense::RETRIES_EXHAUSTED,
            false => Sense::UNRECOVERED_READ,
        };
        self.first_bad.map_or(Ok(()), |sector| Err(sense.at(sector)))
    }
}

/// The runs of a read that have lost their data.
#[derive(Default)]
struct BadRuns {
    unreadable: Vec<Extent>,
    /// These read as noise, with no error.
    noisy: Vec<Extent>,
}

pub(super) struct ReadChannel {
    weak_sectors: WeakSectorModel,
    sector_size: SectorSize,
    seed: Seed,
    /// Damaged reads, soft and hard failures, retries and wrong guesses.
    counters: Counters,
}

impl ReadChannel {
    pub fn new(config: &DriveConfig, seed: Seed) -> Self {
        let weak_sectors = WeakSectorModel::new(config, seed);
        Self { weak_sectors, sector_size: config.sector_size, seed, counters: Counters::default() }
    }

    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    pub fn error_rates(&self) -> &ErrorRates {
        self.weak_sectors.rates()
    }

    /// Whether no sector fails at random.
    pub fn is_perfect(&self) -> bool {
        !self.weak_sectors.has_soft_failures() && !self.weak_sectors.has_hard_failures()
    }

    /// Rewritten sectors get new random draws.
    pub fn note_write(&self, cache: &mut Cache, extent: Extent) {
        if !self.is_perfect() {
            cache.update_wear(extent, |old| Wear { writes: old.writes.wrapping_add(1), reads: 0 });
        }
    }

    pub fn read(
        &mut self,
        media: &dyn Media,
        cache: &mut Cache,
        extent: Extent,
        buffer: Option<&mut [u8]>,
        max_retries: usize,
    ) -> io::Result<ReadOutcome> {
        let bad_runs = self.find_bad_runs(media, cache.state(), extent);
        let up_to = |end: Option<Lba>| Extent::between(extent.start, end.unwrap_or(extent.end()));
        let damaged = bad_runs.unreadable.iter().map(|run| run.start).min();
        let hard = self.weak_sectors.hard_failures(cache.state(), up_to(damaged)).first().copied();
        self.counters.hard_failures += u64::from(hard.is_some());
        let soft = self.first_pass(media, cache, up_to(hard.or(damaged)))?;
        let given_up = soft.get(max_retries).copied();
        let first_bad = given_up.or(hard).or(damaged);
        let good = up_to(first_bad);
        if let Some(buffer) = buffer {
            self.copy_out(media, cache, good, &bad_runs.noisy, buffer)?;
        }
        self.counters.retries += soft.len().min(max_retries) as u64;
        // The drive cannot tell a destroyed sector from a weak one, so it retries that too.
        let bad = usize::from(first_bad.is_some());
        Ok(ReadOutcome {
            passed: Extent::new(good.start, good.length + Sectors(bad as u64)),
            retry_time: self.error_rates().retry_time * (soft.len() + bad).min(max_retries) as u64,
            first_bad,
            retries_exhausted: given_up.is_some(),
        })
    }

    pub fn read_once(
        &mut self,
        media: &dyn Media,
        cache: &mut Cache,
        extent: Extent,
        buffer: Option<&mut [u8]>,
    ) -> io::Result<Vec<Lba>> {
        let bad_runs = self.find_bad_runs(media, cache.state(), extent);
        let mut missing = self.first_pass(media, cache, extent)?;
        let hard = self.weak_sectors.hard_failures(cache.state(), extent);
        self.counters.hard_failures += hard.len() as u64;
        missing.extend(hard);
        missing.extend(bad_runs.unreadable.iter().flat_map(|run| run.sectors()));
        if let Some(buffer) = buffer {
            self.copy_out(media, cache, extent, &bad_runs.noisy, buffer)?;
            missing.iter().for_each(|&sector| self.sector_in(buffer, extent, sector).fill(0));
        }
        Ok(missing)
    }

    /// Shingle damage is no fault of the medium, so it does not count here.
    pub fn first_unreadable(
        &self,
        media: &dyn Media,
        state: &MediumState,
        extent: Extent,
    ) -> Option<Lba> {
        const SECTORS_AT_A_TIME: Sectors = Sectors(1 << 16);
        let destroyed = media.damage(state, extent).find(|(_, it)| *it == Damage::Destroyed);
        let defect = state.defects(extent).find(|(_, it)| *it != Defect::SilentlyCorrupt);
        let known =
            destroyed.map(|it| it.0.start).into_iter().chain(defect.map(|it| it.0.start)).min();
        if !self.weak_sectors.has_hard_failures() {
            return known;
        }
        let before = Extent::between(extent.start, known.unwrap_or(extent.end()));
        let first_hard = |part| self.weak_sectors.hard_failures(state, part).first().copied();
        before.chunks(SECTORS_AT_A_TIME).find_map(first_hard).or(known)
    }

    /// It also counts a read that meets shingle damage.
    fn find_bad_runs(&mut self, media: &dyn Media, state: &MediumState, extent: Extent) -> BadRuns {
        let (mut runs, mut is_shingle_damage) = (BadRuns::default(), false);
        for (run, damage) in media.damage(state, extent) {
            is_shingle_damage |= damage != Damage::Destroyed;
            match damage {
                Damage::ShingledSilently => runs.noisy.push(run),
                Damage::Shingled | Damage::Destroyed => runs.unreadable.push(run),
            }
        }
        self.counters.damaged_reads += u64::from(is_shingle_damage);
        let defects = state.defects(extent).filter(|(_, it)| *it != Defect::SilentlyCorrupt);
        runs.unreadable.extend(defects.map(|(run, _)| run));
        runs
    }

    /// Makes one pass over `extent`, and returns the sectors that need a retry.
    fn first_pass(
        &mut self,
        media: &dyn Media,
        cache: &mut Cache,
        extent: Extent,
    ) -> io::Result<Vec<Lba>> {
        if !self.weak_sectors.has_soft_failures() {
            return Ok(Vec::new());
        }
        let pass = self.weak_sectors.read_pass(cache.state(), extent, |sector| {
            let mut data = vec![0; self.sector_size.as_usize()];
            media.read(cache, Extent::new(sector, Sectors(1)), &mut data)?;
            Ok(ZeroTail::of(&data))
        })?;
        cache.update_wear(extent, |old| Wear { reads: old.reads.wrapping_add(1), ..old });
        self.counters.wrong_guesses += pass.wrong_guesses;
        self.counters.soft_failures += pass.failed.len() as u64;
        Ok(pass.failed)
    }

    fn copy_out(
        &self,
        media: &dyn Media,
        cache: &Cache,
        extent: Extent,
        noisy: &[Extent],
        buffer: &mut [u8],
    ) -> io::Result<()> {
        media.read(cache, extent, buffer)?;
        for sector in cache.state().defects(extent).flat_map(|(run, _)| run.sectors()) {
            let seed = self.seed.named("corruption").with(sector.0);
            corrupt(self.sector_in(buffer, extent, sector), seed);
        }
        let noisy = noisy.iter().filter_map(|run| run.intersection(extent));
        for sector in noisy.flat_map(|run| run.sectors()) {
            let seed = self.seed.named("wrong data").with(sector.0);
            seed.fill(self.sector_in(buffer, extent, sector));
        }
        Ok(())
    }

    /// The bytes of `sector`, in a buffer that holds `extent`.
    fn sector_in<'a>(&self, buffer: &'a mut [u8], extent: Extent, sector: Lba) -> &'a mut [u8] {
        let offset = self.sector_size.bytes_in(sector - extent.start);
        &mut buffer[offset.as_usize()..][..self.sector_size.as_usize()]
    }
}

/// Changes eight bytes at a seeded place, which only a checksum of the whole sector is sure to see.
fn corrupt(sector: &mut [u8], seed: Seed) {
    let words = sector.as_chunks_mut::<8>().0;
    let word = &mut words[(seed.0 % words.len() as u64) as usize];
    *word = (u64::from_le_bytes(*word) ^ (seed.with(0).0 | 1)).to_le_bytes();
}
