//! A first fill, and then writes whose popularity follows Zipf's law.

use anyhow::{Context, anyhow, ensure};
use rand::{RngExt, SeedableRng};
use rand_distr::Distribution;
use rand_distr::weighted::WeightedAliasIndex;
use rand_xoshiro::Xoshiro256PlusPlus;
use smrlab_units::Seed;

use super::{Event, Workload};

/// A shift shuffles the first of this many equal parts of the ranks.
const SHIFTED_PART: u32 = 5;

/// Draws that are made together wait for memory together.
const BATCH: u64 = 1024;

pub struct ZipfWrites {
    /// A table draws several times as fast as `rand_distr::Zipf`, which would take half of the time.
    ranks: WeightedAliasIndex<f64>,
    blocks: u32,
    draws: u64,
    shift: Option<u64>,
    seed: Seed,
}

impl ZipfWrites {
    pub fn new(
        theta: f64,
        blocks: u32,
        draws: u64,
        shift: Option<u64>,
        seed: Seed,
    ) -> anyhow::Result<Self> {
        ensure!((0.0..=10.0).contains(&theta), "--zipf must be from 0 to 10, not {theta}");
        let mut weights = Vec::new();
        weights.try_reserve_exact(blocks as usize).context("--blocks needs more memory")?;
        weights.extend((1..=blocks).map(|rank| libm::pow(rank.into(), -theta)));
        let ranks = WeightedAliasIndex::new(weights).map_err(|error| anyhow!("--zipf: {error}"))?;
        Ok(Self { ranks, blocks, draws, shift, seed })
    }
}

impl Workload for ZipfWrites {
    fn addresses(&self) -> impl ExactSizeIterator<Item = u64> {
        (0..self.blocks).map(u64::from)
    }

    fn writes(&self) -> u64 {
        u64::from(self.blocks) + self.draws
    }

    fn events(&self) -> impl Iterator<Item = Event> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.seed.named("workload").0);
        let mut top = LazyShuffle::new(self.shift.map_or(0, |_| self.blocks / SHIFTED_PART));
        let period = self.shift.unwrap_or(u64::MAX);
        let mut left = self.draws;
        let mut until_shuffle = 0;
        let batches = std::iter::from_fn(move || {
            if until_shuffle == 0 {
                top.shuffle();
                until_shuffle = period;
            }
            let count = BATCH.min(left).min(until_shuffle);
            (left, until_shuffle) = (left - count, until_shuffle - count);
            let rank = |_| self.ranks.sample(&mut rng) as u32;
            let mut batch: Vec<_> = (0..count).map(rank).collect();
            batch.iter_mut().for_each(|rank| *rank = top.block_of(*rank, &mut rng));
            (count > 0).then_some(batch)
        });
        let drawn = batches.flatten();
        (0..self.blocks).chain(drawn).map(Event::Write)
    }
}

/// A random order of the first blocks. A rank gets its block when it is first asked for, so a
/// shuffle costs no more than the draws that follow it.
struct LazyShuffle {
    /// Those that have a rank come first, in the order of `ranked`.
    blocks: Vec<u32>,
    ranked: Vec<u32>,
    by_rank: Vec<Option<u32>>,
}

impl LazyShuffle {
    fn new(count: u32) -> Self {
        Self {
            blocks: (0..count).collect(),
            ranked: Vec::new(),
            by_rank: vec![None; count as usize],
        }
    }

    fn shuffle(&mut self) {
        self.ranked.drain(..).for_each(|rank| self.by_rank[rank as usize] = None);
    }

    fn block_of(&mut self, rank: u32, rng: &mut Xoshiro256PlusPlus) -> u32 {
        let Some(block) = self.by_rank.get_mut(rank as usize) else { return rank };
        *block.get_or_insert_with(|| {
            let (next, count) = (self.ranked.len(), self.blocks.len());
            self.blocks.swap(next, rng.random_range(next..count));
            self.ranked.push(rank);
            self.blocks[next]
        })
    }
}
