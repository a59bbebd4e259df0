//! Sends random sectors through the read channel on many threads, and counts those that fail.
//!
//! Each sector's data and noise follow from the seed, its tail, its raw bit error rate and its
//! number. So a count depends neither on the threads nor on the other points.

use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use smrlab_scsi::ZeroTail;
use smrlab_units::{Probability, Seed};

use crate::curve::{Curve, MIN_FAILURES, Tally};
use crate::decoder::{Decoder, DecoderKind};
use crate::matrix::{CIRCULANT, COLUMNS, DATA_COLUMNS, LAYERS, columns_before};
use crate::noise::Noise;
use crate::read_channel::ReadChannel;

/// The failures are counted between rounds of sectors. Rounds grow from the first size to the last.
const MIN_ROUND: u64 = 64;
const MAX_ROUND: u64 = 8192;

/// What to measure.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Simulation {
    /// Decides the code, the data and the noise.
    pub seed: Seed,
    /// Each lies between 0 and 0.5. The default covers the steep part of every tail's curve.
    pub raw_bit_error_rates: Vec<Probability>,
    /// A point is finished once this many sectors have failed. It is at least [`MIN_FAILURES`].
    pub failures: u64,
    /// A point is also finished after this many sectors.
    pub max_sectors: u64,
    /// The default is one for each core.
    pub threads: NonZeroUsize,
    pub decoder: DecoderKind,
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum BadSimulation {
    #[error("a raw bit error rate is more than 0 and less than 0.5, and {0} is not")]
    RawBitErrorRate(Probability),
    #[error("a point needs at least {MIN_FAILURES} failures, not {0}")]
    TooFewFailures(u64),
    #[error("a point needs at least {MIN_FAILURES} failures, which {0} sectors cannot give")]
    TooFewSectors(u64),
}

/// How far the point that is being measured has come.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Progress {
    pub raw_bit_error_rate: Probability,
    pub sectors: u64,
    pub failures: u64,
    pub is_finished: bool,
}

impl Default for Simulation {
    fn default() -> Self {
        let rates = (152..=280).step_by(4).filter_map(|it| Probability::new(f64::from(it) / 1e4));
        Self {
            seed: Seed(1),
            raw_bit_error_rates: rates.collect(),
            failures: 100,
            max_sectors: 30_000,
            threads: thread::available_parallelism().unwrap_or(NonZeroUsize::MIN),
            decoder: DecoderKind::default(),
        }
    }
}

impl Simulation {
    /// Measures the curve of one tail, from the noisiest point down. Once a point has too few
    /// failures, the quieter ones are not simulated.
    pub fn run(
        &self,
        tail: ZeroTail,
        mut report: impl FnMut(Progress),
    ) -> Result<Curve, BadSimulation> {
        self.check()?;
        let mut rates = self.raw_bit_error_rates.clone();
        rates.sort_by(|one, other| other.get().total_cmp(&one.get()));
        rates.dedup();
        let channel = ReadChannel::new(self.seed);
        let threads = self.threads.get().min(MAX_ROUND as usize);
        let mut decoders: Vec<_> = (0..threads).map(|_| self.decoder.make()).collect();
        let mut tallies: Vec<_> = rates.into_iter().map(|rate| (rate, Tally::default())).collect();
        for (rate, tally) in &mut tallies {
            let seed = self.seed.named("sectors").with(tail.bytes().0).with(rate.get().to_bits());
            let trial = Trial { channel: &channel, noise: Noise::new(*rate), tail, seed };
            let mut is_finished = false;
            while !is_finished {
                let round = (tally.sectors / 4).clamp(MIN_ROUND, MAX_ROUND);
                let end = self.max_sectors.min(tally.sectors + round);
                *tally += trial.run_round(&mut decoders, tally.sectors, end);
                let Tally { sectors, failures, .. } = *tally;
                is_finished = failures >= self.failures || sectors == self.max_sectors;
                report(Progress { raw_bit_error_rate: *rate, sectors, failures, is_finished });
            }
            if tally.failures < MIN_FAILURES {
                break;
            }
        }
        Ok(Curve::new(tail, &tallies))
    }

    fn check(&self) -> Result<(), BadSimulation> {
        let is_bad = |rate: &&Probability| rate.get() == 0.0 || rate.get() >= 0.5;
        if let Some(&rate) = self.raw_bit_error_rates.iter().find(is_bad) {
            Err(BadSimulation::RawBitErrorRate(rate))
        } else if self.failures < MIN_FAILURES {
            Err(BadSimulation::TooFewFailures(self.failures))
        } else if self.max_sectors < MIN_FAILURES {
            Err(BadSimulation::TooFewSectors(self.max_sectors))
        } else {
            Ok(())
        }
    }
}

/// The experiment at one point of a curve.
struct Trial<'a> {
    channel: &'a ReadChannel,
    noise: Noise,
    tail: ZeroTail,
    seed: Seed,
}

impl Trial<'_> {
    /// Shares the sectors from `first` up to `end` among a thread for each decoder.
    fn run_round(&self, decoders: &mut [Box<dyn Decoder>], first: u64, end: u64) -> Tally {
        let next = AtomicU64::new(first);
        let work = |decoder: &mut Box<dyn Decoder>| {
            let numbers = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
            let mut tally = Tally::default();
            for number in numbers.take_while(|&number| number < end) {
                tally += self.run_sector(&mut **decoder, number);
            }
            tally
        };
        let (own, others) = decoders.split_first_mut().expect("there is at least one thread");
        thread::scope(|scope| {
            // If the system has no more threads to give, those that did start do all the work.
            let spawn = |decoder| thread::Builder::new().spawn_scoped(scope, || work(decoder)).ok();
            let helpers: Vec<_> = others.iter_mut().map_while(spawn).collect();
            let mut tally = work(own);
            for helper in helpers {
                tally += helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            }
            tally
        })
    }

    fn run_sector(&self, decoder: &mut dyn Decoder, number: u64) -> Tally {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.seed.with(number).0);
        let (mut sector, mut samples) = ([0; DATA_COLUMNS], [[0; CIRCULANT]; COLUMNS]);
        sector[..columns_before(self.tail) - LAYERS].fill_with(|| rng.next_u64());
        self.noise.read(&self.channel.write(sector), &mut rng, &mut samples);
        let reading = self.channel.read(decoder, &samples);
        Tally {
            sectors: 1,
            failures: (reading.sector != Some(sector)).into(),
            miscorrections: reading.sector.is_some_and(|read| read != sector).into(),
            wrong_guesses: (reading.guess != self.tail).into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Basis, Point};

    fn simulation(rates: &[f64], max_sectors: u64) -> Simulation {
        let raw_bit_error_rates = rates.iter().map(|&it| Probability::new(it).unwrap()).collect();
        Simulation { raw_bit_error_rates, max_sectors, failures: 20, ..Simulation::default() }
    }

    fn points(simulation: &Simulation, tail: ZeroTail) -> Vec<Point> {
        simulation.run(tail, |_| {}).unwrap().points
    }

    #[test]
    fn any_seeds_code_fails_under_one_sector_in_a_hundred_within_1_db_of_the_limit() {
        for seed in (1..=3).map(Seed) {
            let simulation = Simulation { seed, ..simulation(&[0.0150], 600) };
            let point = points(&simulation, ZeroTail::None)[0];
            assert!(point.eb_n0_db < 4.2 && point.interval[1] < 0.01, "{point:?}");
        }
    }

    #[test]
    fn nothing_is_decoded_beyond_the_channels_limit() {
        let point = points(&simulation(&[0.0265], 20), ZeroTail::None)[0];
        assert!(point.eb_n0_db < 3.2 && point.failure_rate == Some(1.0), "{point:?}");
    }

    #[test]
    fn each_longer_tail_fails_less() {
        for (pair, rate) in ZeroTail::ALL.windows(2).zip([0.0196, 0.0208, 0.0232]) {
            let [shorter, longer] = [0, 1].map(|at| points(&simulation(&[rate], 100), pair[at])[0]);
            assert!(longer.interval[1] < shorter.interval[0], "{shorter:?}, {longer:?}");
        }
    }

    #[test]
    fn noise_near_the_threshold_gives_wrong_guesses() {
        let found = points(&simulation(&[0.1, 0.03], 40), ZeroTail::B256);
        assert!((10..=30).contains(&found[0].wrong_guesses), "{found:?}");
        assert_eq!((found[1].wrong_guesses, found[1].miscorrections), (0, 0));
    }

    #[test]
    fn a_count_depends_on_neither_the_threads_nor_the_other_points() {
        let [alone, together] =
            [(1, &[0.0178][..]), (3, &[0.0178, 0.03])].map(|(threads, rates)| {
                let threads = NonZeroUsize::new(threads).unwrap();
                points(&Simulation { threads, ..simulation(rates, 2000) }, ZeroTail::None)
            });
        assert_eq!(alone[0], together[1]);
        assert!(alone[0].basis == Basis::Measured && alone[0].failures < alone[0].sectors);
    }

    #[test]
    fn simulating_stops_after_the_first_point_with_too_few_failures() {
        let found = points(&simulation(&[0.001, 0.03, 0.01, 0.03], 70), ZeroTail::None);
        let counts: Vec<_> = found.iter().map(|it| (it.failures, it.sectors, it.basis)).collect();
        assert_eq!(
            counts,
            [(64, 64, Basis::Measured), (0, 70, Basis::Unknown), (0, 0, Basis::Unknown)]
        );
    }

    #[test]
    fn what_cannot_be_measured_is_refused() {
        let too_few_failures = Simulation { failures: 19, ..simulation(&[0.01], 100) };
        for bad in [
            simulation(&[0.0], 100),
            simulation(&[0.5], 100),
            simulation(&[0.01], 19),
            too_few_failures,
        ] {
            assert!(bad.run(ZeroTail::None, |_| {}).is_err(), "{bad:?}");
        }
    }
}
