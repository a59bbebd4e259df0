//! Decides which file `age` creates or deletes next. It touches no filesystem.

use std::collections::VecDeque;

use smrlab_units::{Bytes, Seed};

use super::{Aging, DeleteOrder};
use crate::files::BLOCK;
use crate::rng::Rng;
use crate::sizes::Sizes;
use crate::skew::{HotSet, Skew};

pub(super) const DEFAULT_OPERATIONS: u64 = 100_000;

/// One operation of the `age` workload. Files are numbered in the order of their creation.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Churn {
    Create { file: u64, size: Bytes, is_hot: bool },
    Delete { file: u64 },
}

/// The live files of one temperature. They are in order of creation unless deletes are random.
/// Under Zipf's law all files are in the cold pool, with the hottest first.
#[derive(Default)]
struct Pool {
    files: VecDeque<(u64, Bytes)>,
    taken: Bytes,
}

/// What is left to do.
#[derive(Clone, Copy)]
enum Remaining {
    Operations(u64),
    /// The files to create once the filesystem has been filled.
    Replacements(Bytes),
}

pub(super) struct Plan {
    fill: Bytes,
    /// The sizes that fit in `fill`, or `None` if none does.
    sizes: Option<Sizes>,
    delete: DeleteOrder,
    skew: Option<Skew>,
    remaining: Remaining,
    rng: Rng,
    hot: Pool,
    cold: Pool,
    created: u64,
    /// A size that has been drawn, and waits until deletes have freed enough space for it.
    waiting: Option<Bytes>,
    has_been_full: bool,
}

fn allocated_size(size: Bytes) -> Bytes {
    BLOCK * size.0.div_ceil(BLOCK.0)
}

impl Plan {
    pub fn new(aging: &Aging, fill: Bytes, seed: Seed) -> Self {
        let remaining = match aging.turnovers {
            Some(turnovers) => Remaining::Replacements(Bytes((fill.0 as f64 * turnovers) as u64)),
            None => Remaining::Operations(aging.operations.unwrap_or(DEFAULT_OPERATIONS)),
        };
        Self {
            fill,
            sizes: aging.sizes_within(fill),
            delete: aging.delete,
            skew: aging.skew,
            remaining,
            rng: Rng::new(seed),
            hot: Pool::default(),
            cold: Pool::default(),
            created: 0,
            waiting: None,
            has_been_full: false,
        }
    }

    /// Adds a file after all others of its pool, and returns its number.
    pub fn push(&mut self, size: Bytes, is_hot: bool) -> u64 {
        let pool = if is_hot { &mut self.hot } else { &mut self.cold };
        pool.files.push_back((self.created, allocated_size(size)));
        pool.taken += allocated_size(size);
        self.created += 1;
        self.created - 1
    }

    /// Like [`Self::push`], but while the filesystem fills, a file gets a random rank. Otherwise
    /// the hottest files would start out side by side.
    pub fn add(&mut self, size: Bytes, is_hot: bool) -> u64 {
        let file = self.push(size, is_hot);
        if matches!(self.skew, Some(Skew::Zipf(_))) && !self.has_been_full {
            let files = &mut self.cold.files;
            files.swap(files.len() - 1, self.rng.index(files.len()));
        }
        file
    }

    /// The files of the hot set, or all files by their rank, or none without a skew.
    pub fn hottest(&self) -> impl Iterator<Item = u64> {
        let pool = if matches!(self.skew, Some(Skew::Zipf(_))) { &self.cold } else { &self.hot };
        pool.files.iter().map(|&(file, _)| file)
    }

    fn hot_set(&self) -> Option<HotSet> {
        if let Some(Skew::HotSet(hot_set)) = self.skew { Some(hot_set) } else { None }
    }

    fn delete(&mut self) -> Option<Churn> {
        let wants_hot = self.hot_set().is_some_and(|skew| self.rng.happens(skew.gets));
        let is_hot = self.cold.files.is_empty() || (wants_hot && !self.hot.files.is_empty());
        let Pool { files, taken } = if is_hot { &mut self.hot } else { &mut self.cold };
        let (file, size) = match (self.delete, self.skew) {
            // The newest file is the last, so it takes over the rank of the deleted one.
            (_, Some(Skew::Zipf(zipf))) => {
                files.swap_remove_back(zipf.rank(files.len() as u64, &mut self.rng) as usize)
            }
            (DeleteOrder::Random, _) => files.swap_remove_back(self.rng.index(files.len())),
            (DeleteOrder::Oldest, _) => files.pop_front(),
            (DeleteOrder::Newest, _) => files.pop_back(),
        }?;
        *taken -= size;
        Some(Churn::Delete { file })
    }

    fn operation(&mut self) -> Option<Churn> {
        // Until a file first fails to fit, four in five counted operations create.
        if matches!(self.remaining, Remaining::Operations(_))
            && !self.has_been_full
            && self.rng.below(5) == 0
            && let Some(deletion) = self.delete()
        {
            return Some(deletion);
        }
        let has_replaced_all = matches!(self.remaining, Remaining::Replacements(Bytes(0)));
        let sizes = self.sizes.as_ref().filter(|_| !(has_replaced_all && self.has_been_full))?;
        let size = self.waiting.take().unwrap_or_else(|| sizes.draw(&mut self.rng));
        let taken = self.hot.taken + self.cold.taken + allocated_size(size);
        if taken > self.fill {
            (self.waiting, self.has_been_full) = (Some(size), true);
            return if has_replaced_all { None } else { self.delete() };
        }
        // A new file is hot whenever the hot data is below its share, so deleted hot files are
        // replaced.
        let is_short = |skew: HotSet| (self.hot.taken.0 as f64) < skew.hot.get() * taken.0 as f64;
        let is_hot = self.hot_set().is_some_and(is_short);
        Some(Churn::Create { file: self.add(size, is_hot), size, is_hot })
    }
}

impl Iterator for Plan {
    type Item = Churn;

    fn next(&mut self) -> Option<Churn> {
        if matches!(self.remaining, Remaining::Operations(0)) {
            return None;
        }
        let churn = self.operation()?;
        match (&mut self.remaining, churn) {
            (Remaining::Operations(count), _) => *count -= 1,
            (Remaining::Replacements(bytes), Churn::Create { size, .. }) if self.has_been_full => {
                *bytes -= allocated_size(size);
            }
            _ => {}
        }
        Some(churn)
    }
}
