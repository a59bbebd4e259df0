//! The cached file data that is also on the drive. The page that was used longest ago goes first.

use std::collections::VecDeque;
use std::ops::Range;

use super::pages::{PageRuns, Pages, Part};
use crate::block::Block;

/// Counts the uses of the cache. Each use puts one run of pages in it.
type Use = u64;

pub struct CleanPages {
    /// Keyed by the block on the drive, and labelled with their last use.
    runs: PageRuns<Use>,
    /// The blocks of each use, oldest first. Some have since been removed, or used again.
    uses: VecDeque<(Use, Range<u64>)>,
    last_use: Use,
    count: u64,
    capacity: u64,
}

impl CleanPages {
    pub fn new(capacity: u64) -> Self {
        Self { runs: PageRuns::default(), uses: VecDeque::new(), last_use: 0, count: 0, capacity }
    }

    /// The cached parts of `blocks`. Looking does not count as a use.
    pub fn within(&self, blocks: Range<u64>) -> impl Iterator<Item = Part<'_, Use>> {
        self.runs.within(blocks)
    }

    pub fn contains(&self, block: u64) -> bool {
        self.within(block..block + 1).next().is_some()
    }

    /// Looks a page up, and marks it as recently used.
    pub fn get(&mut self, block: u64) -> Option<&Block> {
        self.touch(block..block + 1);
        self.within(block..block + 1).next()?.contents.first().map(|page| &**page)
    }

    /// Marks the cached pages among `blocks` as recently used.
    pub fn touch(&mut self, mut blocks: Range<u64>) {
        while let Some((first, pages, _)) = self.runs.take_first(blocks.clone()) {
            blocks.start = first + pages.count();
            self.add(first, pages);
        }
    }

    pub fn insert(&mut self, first: u64, pages: Pages) {
        self.remove(first..first + pages.count());
        self.count += pages.count();
        self.add(first, pages);
        self.leave_free(0);
    }

    /// Like [`Self::insert`], but copies `contents` only if the block is not cached yet.
    pub fn keep(&mut self, block: u64, contents: &Block) {
        if self.get(block).is_none() {
            self.insert(block, Pages::one(Box::new(*contents)));
        }
    }

    pub fn remove(&mut self, blocks: Range<u64>) {
        while let Some((_, pages, _)) = self.runs.take_first(blocks.clone()) {
            self.count -= pages.count();
        }
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.capacity);
    }

    /// Evicts pages until `room` of the capacity is unused.
    pub fn leave_free(&mut self, room: u64) {
        let limit = self.capacity.saturating_sub(room);
        while self.count > limit
            && let Some((oldest, blocks)) = self.uses.front_mut()
        {
            let next = self.runs.within(blocks.clone()).find(|part| part.label == *oldest);
            let Some(Part { span, .. }) = next else {
                self.uses.pop_front();
                continue;
            };
            let evicted = span.start..span.end.min(span.start + self.count - limit);
            blocks.start = evicted.end;
            self.remove(evicted);
        }
    }

    fn add(&mut self, first: u64, pages: Pages) {
        // A cache that never fills would otherwise remember every use.
        if self.uses.len() as u64 > 2 * self.capacity {
            let runs = &self.runs;
            self.uses.retain(|(number, blocks)| {
                runs.within(blocks.clone()).any(|part| part.label == *number)
            });
        }
        self.last_use += 1;
        self.uses.push_back((self.last_use, first..first + pages.count()));
        self.runs.insert(first, pages, self.last_use);
    }
}

#[cfg(test)]
mod tests {
    use std::num::NonZeroUsize;

    use lru::LruCache;
    use smrlab_units::Seed;

    use super::*;

    #[test]
    fn it_holds_the_same_pages_as_a_cache_of_single_pages() {
        let mut runs = CleanPages::new(24);
        let mut single = LruCache::new(NonZeroUsize::new(24).unwrap());
        for round in 0..20_000 {
            let draw = |what, below| Seed(round).named(what).0 % below;
            let (first, count) = (draw("first", 60), 1 + draw("count", 9));
            let blocks = first..first + count;
            // In every other stretch nothing is added, so that old uses pile up.
            match draw("action", if round / 200 % 2 == 0 { 8 } else { 3 }) {
                0..3 => {
                    runs.touch(blocks.clone());
                    blocks.for_each(|block| _ = single.get(&block));
                }
                3 => {
                    runs.remove(blocks.clone());
                    blocks.for_each(|block| _ = single.pop(&block));
                }
                4 => {
                    runs.leave_free(count);
                    while single.len() as u64 > 24 - count && single.pop_lru().is_some() {}
                }
                _ => {
                    runs.insert(first, Pages::Dataless(count));
                    blocks.for_each(|block| _ = single.put(block, ()));
                }
            }
            assert!((0..70).all(|it| runs.contains(it) == single.contains(&it)), "round {round}");
            assert!(runs.uses.len() <= 49);
        }
    }
}
