//! A first fill, and then writes whose popularity follows Zipf's law.

use anyhow::{Context, ensure};
use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Zipf};
use rand_xoshiro::Xoshiro256PlusPlus;
use smrlab_units::Seed;

use super::{Event, Workload};

/// A shift shuffles the first of this many equal parts of the ranks.
const SHIFTED_PART: u32 = 5;

pub struct ZipfWrites {
    ranks: Zipf<f64>,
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
        let ranks = Zipf::new(blocks.into(), theta).ok().context("--blocks must be more than 0")?;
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
        let drawn = (0..self.draws).map(move |draw| {
            if draw.is_multiple_of(period) {
                top.shuffle();
            }
            let rank = (self.ranks.sample(&mut rng) as u32).clamp(1, self.blocks) - 1;
            top.block_of(rank, &mut rng)
        });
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
