//! Finds the windows of a Caveat Scriptor drive that are worth compacting. A window is the run from
//! the start of one hole to the end of a later one.
//!
//! Each hole strands up to one footer. Moving out the data between several holes joins them into
//! one, which strands only one.

use rangemap::RangeSet;

use super::Holes;
use super::area::{MAX_CLEANING_COST, Victim};
use crate::block::Run;

/// One search looks at this many holes, so that its cost does not grow with the drive.
const HOLES_PER_SEARCH: usize = 16_384;
const HOLES_PER_WINDOW: usize = 512;
/// Ages are kept for this many equal parts of the drive, in memory only.
const AGE_BUCKETS: u64 = 1024;

pub struct WindowFinder {
    area: Run,
    /// Where the next search starts.
    cursor: u64,
    /// Counts the blocks written, and so measures ages.
    clock: u64,
    written_at: Vec<u64>,
}

impl WindowFinder {
    pub fn new(area: Run) -> Self {
        Self { area, cursor: 0, clock: 1, written_at: vec![0; AGE_BUCKETS as usize] }
    }

    fn bucket(&self, block: u64) -> usize {
        ((block - self.area.start) / self.area.blocks.div_ceil(AGE_BUCKETS)) as usize
    }

    pub fn written(&mut self, run: Run) {
        let buckets = self.bucket(run.start)..=self.bucket(run.end() - 1);
        self.written_at[buckets].fill(self.clock);
        self.clock += run.blocks;
    }

    /// Returns, for each hole, the cheapest window that starts with it. The windows overlap.
    pub fn find(&mut self, holes: &Holes, budget: u64, immovable: &RangeSet<u64>) -> Vec<Victim> {
        let mut ends_passed = 0;
        loop {
            let part: Vec<_> = holes.from(self.cursor).take(HOLES_PER_SEARCH).collect();
            self.cursor = part.get(HOLES_PER_SEARCH - 1).map_or(0, |last| last.start);
            ends_passed += u32::from(self.cursor == 0);
            let windows = (0..part.len()).filter_map(|first| {
                self.cheapest(&part[first..], holes.footer(), budget, immovable)
            });
            let found: Vec<_> = windows.collect();
            if !found.is_empty() || ends_passed == 2 {
                return found;
            }
        }
    }

    /// The window of any length and cost that gains the most. Holes far shorter than the footer
    /// gain something only in greater numbers than [`Self::find`] looks at.
    pub fn widest(&self, holes: &Holes, immovable: &RangeSet<u64>) -> Option<Victim> {
        let window = |between: std::ops::Range<u64>| {
            let inside = holes.from(between.start).take_while(|hole| hole.start < between.end);
            let (mut run, mut vacant, mut usable) = (None, 0, 0);
            for hole in inside {
                run = Some(Run::between(run.unwrap_or(hole).start, hole.end()));
                (vacant, usable) = (vacant + hole.blocks, usable + holes.usable_in(hole));
            }
            let gain = (vacant - usable).saturating_sub(holes.footer());
            let run: Run = run.filter(|_| gain > 0)?;
            Some(Victim { run, live: run.blocks - vacant, gain, usable, age: 0, mean_age: 0 })
        };
        immovable.gaps(&self.area.range()).filter_map(window).max_by_key(|victim| victim.gain)
    }

    fn cheapest(
        &self,
        holes: &[Run],
        footer: u64,
        budget: u64,
        immovable: &RangeSet<u64>,
    ) -> Option<Victim> {
        let start = holes[0].start;
        let barrier =
            immovable.overlapping(start..u64::MAX).next().map_or(u64::MAX, |run| run.start);
        let (mut stranded, mut usable) = (0, 0);
        let mut best: Option<Victim> = None;
        for hole in holes.iter().take(HOLES_PER_WINDOW) {
            stranded += hole.blocks.min(footer);
            usable += hole.blocks.saturating_sub(footer);
            let live = hole.end() - start - stranded - usable;
            if live + usable > budget || hole.start > barrier {
                break;
            }
            let gain = stranded.saturating_sub(footer);
            let cheaper = best.is_none_or(|best| live * best.gain < best.live * gain);
            if gain > 0 && live <= MAX_CLEANING_COST * gain && cheaper {
                best = Some(Victim {
                    run: Run::between(start, hole.end()),
                    live,
                    gain,
                    usable,
                    age: 0,
                    mean_age: 0,
                });
            }
        }
        best.map(|victim| {
            let middle = self.bucket(victim.run.start + victim.run.blocks / 2);
            let age = self.clock - self.written_at[middle];
            Victim { age, mean_age: age, ..victim }
        })
    }
}
