//! Weak sectors: which of them fail a read pass.
//!
//! A random draw is keyed by the sector, its number of writes and its reads since the last one. So
//! it does not depend on other sectors, or on how reads are split and ordered.

use std::io;

use rangemap::RangeMap;
use smrlab_scsi::{ErrorRates, SoftRates, ZeroTail};
use smrlab_units::{Extent, Lba, Probability, SectorSize, Seed};

use super::zero_forcing::{soft_rates, wrong_guess_rates};
use crate::DriveConfig;
use crate::state::{MediumState, runs};

/// A drive's failure rates, worked out once.
#[derive(Debug)]
pub(super) struct WeakSectorModel {
    rates: ErrorRates,
    /// The number of each sector's weak region, counted from 1. A later region overrides an earlier.
    regions: RangeMap<Lba, usize>,
    wrong_guesses: SoftRates,
    tries_other_classes: bool,
    has_soft_failures: bool,
    seed: Seed,
}

#[derive(Default)]
pub(super) struct ReadPass {
    /// The sectors that failed, and that a retry would read.
    pub failed: Vec<Lba>,
    pub wrong_guesses: u64,
}

impl WeakSectorModel {
    pub fn new(config: &DriveConfig, seed: Seed) -> Self {
        let weak = &config.weak_sectors;
        // The lengths of zero tails are defined for 4096-byte sectors only.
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
            tries_other_classes: weak.try_other_classes,
            seed,
            rates: ErrorRates {
                soft,
                hard: weak.hard_failure_rate,
                retry_time: weak.retry_time,
                regions,
            },
        }
    }

    pub fn rates(&self) -> &ErrorRates {
        &self.rates
    }

    pub fn has_soft_failures(&self) -> bool {
        self.has_soft_failures
    }

    pub fn has_hard_failures(&self) -> bool {
        self.rates.hard > Probability::NEVER
    }

    /// Draws the outcome of the next read pass over `extent`.
    pub fn read_pass(
        &self,
        state: &MediumState,
        extent: Extent,
        mut tail_of: impl FnMut(Lba) -> io::Result<ZeroTail>,
    ) -> io::Result<ReadPass> {
        let (seed, mut pass) = (self.seed.named("weak"), ReadPass::default());
        let worst_guess = self.wrong_guesses.highest();
        for (region, rates) in self.soft_rates(extent) {
            for (run, wear) in state.wear(region) {
                let attempt = seed.with(wear.writes.into()).with(wear.reads.into());
                for sector in run.sectors() {
                    let draw = attempt.with(sector.0);
                    let guess = || draw.with(1);
                    // A zero tail only helps, so the data is read only if a plain sector would fail.
                    let may_fail = draw.happens(rates.highest())
                        || worst_guess > Probability::NEVER && guess().happens(worst_guess);
                    if !may_fail {
                        continue;
                    }
                    let tail = tail_of(sector)?;
                    let is_wrong = guess().happens(self.wrong_guesses.of(tail));
                    pass.wrong_guesses += u64::from(is_wrong);
                    if is_wrong && !self.tries_other_classes || draw.happens(rates.of(tail)) {
                        pass.failed.push(sector);
                    }
                }
            }
        }
        Ok(pass)
    }

    /// The sectors that no retry can read. Each write of a sector draws again.
    pub fn hard_failures(&self, state: &MediumState, extent: Extent) -> Vec<Lba> {
        if !self.has_hard_failures() {
            return Vec::new();
        }
        let (seed, rate) = (self.seed.named("hard"), self.rates.hard);
        let failing = state.wear(extent).flat_map(|(run, wear)| {
            let generation = seed.with(wear.writes.into());
            run.sectors().filter(move |sector| generation.with(sector.0).happens(rate))
        });
        failing.collect()
    }

    fn soft_rates(&self, extent: Extent) -> impl Iterator<Item = (Extent, SoftRates)> {
        runs(&self.regions, extent, 0).map(|(run, number)| {
            (run, number.checked_sub(1).map_or(self.rates.soft, |at| self.rates.regions[at].1))
        })
    }
}
