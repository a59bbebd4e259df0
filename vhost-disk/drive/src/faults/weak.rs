//! Weak sectors: which of them fail a read pass.
//!
//! A draw is keyed by the sector, its writes and its reads since, so it does not depend on what
//! happens to other sectors, or on how reads are cut and ordered.

use rangemap::RangeMap;
use smrlab_scsi::{ErrorRates, Sense, SoftRates, ZeroTail};
use smrlab_units::{Extent, Lba, Probability, SectorSize, Sectors, Seed};

use super::zero_forcing::{soft_rates, wrong_guess_rates};
use crate::medium::state::{Wear, runs};
use crate::{Drive, DriveConfig};

/// A drive's failure rates, worked out once.
#[derive(Debug)]
pub(crate) struct Weakness {
    pub rates: ErrorRates,
    /// Each sector's place among the regions, counted from 1. A later region lies over an earlier.
    regions: RangeMap<Lba, usize>,
    wrong_guesses: SoftRates,
    has_soft_failures: bool,
}

impl Weakness {
    pub fn of(config: &DriveConfig) -> Self {
        let weak = &config.weak_sectors;
        // The tails' lengths are those of 4096-byte sectors.
        let forcing = weak.zero_forcing && config.sector_size == SectorSize::B4096;
        let by_tail = |plain| match forcing {
            true => soft_rates(plain, &weak.zero_tail_table),
            false => SoftRates::from_fn(|_| plain),
        };
        let regions: Vec<_> = (weak.weak_regions.iter())
            .map(|region| (region.extent(config.sector_size), by_tail(region.soft_failure_rate)))
            .collect();
        let soft = by_tail(weak.soft_failure_rate);
        let fails = |rates: &SoftRates| rates.highest() > Probability::NEVER;
        let is_weak = fails(&soft) || regions.iter().any(|(_, rates)| fails(rates));
        let never = SoftRates::from_fn(|_| Probability::NEVER);
        let guesses = forcing && (is_weak || weak.guessing_was_changed());
        let wrong_guesses = if guesses { wrong_guess_rates(weak) } else { never };
        Self {
            regions: regions.iter().map(|(extent, _)| extent.range()).zip(1..).collect(),
            has_soft_failures: is_weak || wrong_guesses != never,
            wrong_guesses,
            rates: ErrorRates {
                soft,
                hard: weak.hard_failure_rate,
                retry_time: weak.retry_time,
                regions,
            },
        }
    }

    fn soft_rates(&self, extent: Extent) -> impl Iterator<Item = (Extent, SoftRates)> {
        runs(&self.regions, extent, 0).map(|(run, place)| {
            (run, place.checked_sub(1).map_or(self.rates.soft, |at| self.rates.regions[at].1))
        })
    }

    pub fn is_absent(&self) -> bool {
        !self.has_soft_failures && !self.has_hard_failures()
    }

    fn has_hard_failures(&self) -> bool {
        self.rates.hard > Probability::NEVER
    }
}

impl Drive {
    /// Makes one read pass over `extent`, and gives the sectors that a retry would read.
    pub(crate) fn read_pass(&mut self, extent: Extent) -> Result<Vec<Lba>, Sense> {
        if !self.weakness.has_soft_failures {
            return Ok(Vec::new());
        }
        let seed = self.seed.named("weak");
        let mut doubtful = Vec::new();
        let misguess = self.weakness.wrong_guesses.highest();
        for (region, rates) in self.weakness.soft_rates(extent) {
            for (run, wear) in self.medium.state().wear(region) {
                let pass = seed.with(wear.writes.into()).with(wear.reads.into());
                // A tail only helps, so the data is looked at only where a plain sector would fail.
                let in_doubt = |draw: Seed| {
                    draw.happens(rates.highest())
                        || misguess > Probability::NEVER && guess(draw).happens(misguess)
                };
                let draws = run.sectors().map(|sector| (sector, pass.with(sector.0), rates));
                doubtful.extend(draws.filter(|&(_, draw, _)| in_doubt(draw)));
            }
        }
        let mut failed = Vec::new();
        for (sector, draw, rates) in doubtful {
            let tail = self.zero_tail(sector)?;
            let misguessed = guess(draw).happens(self.weakness.wrong_guesses.of(tail));
            self.counters.wrong_guesses += u64::from(misguessed);
            let gives_up = misguessed && !self.config.weak_sectors.try_other_classes;
            failed.extend((gives_up || draw.happens(rates.of(tail))).then_some(sector));
        }
        self.medium.wear_down(extent, |wear| Wear { reads: wear.reads.wrapping_add(1), ..wear });
        self.counters.soft_failures += failed.len() as u64;
        Ok(failed)
    }

    /// The sectors that no retry reads. Each write of a sector draws again.
    pub(crate) fn hard_failures(&self, extent: Extent) -> Vec<Lba> {
        if !self.weakness.has_hard_failures() {
            return Vec::new();
        }
        let (seed, rate) = (self.seed.named("hard"), self.weakness.rates.hard);
        let failing = self.medium.state().wear(extent).flat_map(|(run, wear)| {
            let writing = seed.with(wear.writes.into());
            run.sectors().filter(move |sector| writing.with(sector.0).happens(rate))
        });
        failing.collect()
    }

    pub(crate) fn write_pass(&mut self, extent: Extent) {
        if !self.weakness.is_absent() {
            let rewritten = |wear: Wear| Wear { writes: wear.writes.wrapping_add(1), reads: 0 };
            self.medium.wear_down(extent, rewritten);
        }
    }

    pub(super) fn unfelt_weakness(&self) -> Vec<String> {
        let weak = &self.config.weak_sectors;
        let in_regions = weak.weak_regions.iter().map(|region| region.soft_failure_rate);
        let soft = in_regions.fold(weak.soft_failure_rate, |a, b| if b > a { b } else { a });
        let rates = [
            ("soft_failure_rate", soft, self.counters.soft_failures),
            ("hard_failure_rate", weak.hard_failure_rate, self.counters.hard_failures),
        ];
        let unfelt =
            rates.iter().filter(|(_, rate, felt)| *rate > Probability::NEVER && *felt == 0);
        unfelt
            .map(|(key, rate, _)| format!("`{key}` is {rate}, but no sector failed a read"))
            .collect()
    }

    fn zero_tail(&mut self, sector: Lba) -> Result<ZeroTail, Sense> {
        let mut data = vec![0; self.config.sector_size.as_usize()];
        self.peek(Extent::new(sector, Sectors(1)), &mut data)?;
        Ok(ZeroTail::of(&data))
    }
}

fn guess(draw: Seed) -> Seed {
    draw.with(1)
}
