//! A data area that takes writes anywhere: Caveat Scriptor, or conventional with a footer of 0.

use std::collections::BTreeSet;

use rangemap::RangeSet;

use super::Holes;
use super::area::{DataArea, PlacementRequest, RunUsage, Victim};
use super::windows::WindowFinder;
use crate::allocators::{AllocationRequest, Allocator};
use crate::block::Run;
use crate::disk::Disk;
use crate::error::{Error, Result, damaged};
use crate::format::codec::numbers;
use crate::format::extent::decode_run;
use crate::format::key::Table;
use crate::store::{Editor, Tree};

pub struct OpenArea {
    area: Run,
    allocator: Box<dyn Allocator>,
    /// The blocks that the next commit will record as free.
    vacant: RangeSet<u64>,
    vacant_blocks: u64,
    /// The starts of vacant runs whose records are out of date.
    changed: BTreeSet<u64>,
    /// The vacant blocks that are free in the last commit too, and so may be written.
    holes: Holes,
    /// The vacant blocks that must be neither written nor damaged before the next commit.
    pinned: Vec<Run>,
    /// The blocks placed since the last commit. No commit needs them, so they can be reused at
    /// once.
    fresh: RangeSet<u64>,
    /// The freed blocks that have not been trimmed yet, or `None` if trimming is off.
    untrimmed: Option<RangeSet<u64>>,
    /// The end of the last place, while its write may still be on its way to the drive.
    placed_to: Option<u64>,
    windows: WindowFinder,
}

impl OpenArea {
    pub fn load(tree: &mut Tree) -> Result<Self> {
        let (layout, options) = (tree.superblock().layout, &tree.superblock().options);
        let mut space = Self {
            area: layout.data(),
            allocator: options.allocator.make(),
            vacant: RangeSet::new(),
            vacant_blocks: 0,
            changed: BTreeSet::new(),
            holes: Holes::new(tree.superblock().footer()),
            pinned: Vec::new(),
            fresh: RangeSet::new(),
            untrimmed: options.trim.then(RangeSet::new),
            placed_to: None,
            windows: WindowFinder::new(layout.data()),
        };
        tree.scan(Table::Vacant.all(), |key, value| {
            let run = decode_run(key, value, layout.data())?;
            if space.vacant.last().is_some_and(|last| last.end >= run.start) {
                return Err(damaged(format!(
                    "the free {run} run into the free blocks before them"
                )));
            }
            space.vacant.insert(run.range());
            space.vacant_blocks += run.blocks;
            space.holes.add(run);
            Ok(true)
        })?;
        Ok(space)
    }

    fn occupy(&mut self, run: Run) {
        self.holes.take(run);
        self.changed.extend(self.vacant.get(&run.start).map(|around| around.start));
        self.vacant.remove(run.range());
        self.changed.extend(self.vacant.get(&run.end()).map(|after| after.start));
        self.vacant_blocks -= run.blocks;
        if let Some(untrimmed) = &mut self.untrimmed {
            untrimmed.remove(run.range());
        }
    }
}

impl DataArea for OpenArea {
    fn capacity(&self) -> u64 {
        self.area.blocks
    }

    fn vacant(&self) -> u64 {
        self.vacant_blocks
    }

    fn usable(&self) -> u64 {
        self.holes.usable()
    }

    /// Each cleaned victim still strands one footer, so the cleaner must be able to move many
    /// footers' worth at a time. With fewer than three, a power cut between two of its steps could
    /// leave it no room for the next.
    fn cleaner_reserve(&self) -> u64 {
        match self.holes.footer() {
            0 => 0,
            footer => {
                let wanted = (self.area.blocks / 100).min(16_384).max(16 * footer);
                wanted.min(self.area.blocks / 8).max(3 * footer)
            }
        }
    }

    fn vacant_runs(&self) -> Vec<Run> {
        self.vacant.iter().map(Run::from).collect()
    }

    fn usage_map(&self) -> Vec<RunUsage> {
        let area = self.area.range();
        let (vacant, used) = (self.vacant.iter(), self.vacant.gaps(&area));
        let vacant = vacant.map(Run::from).map(|run| RunUsage {
            run,
            live: 0,
            free: self.holes.usable_in(run),
        });
        let used = used.map(Run::from).map(|run| RunUsage { run, live: run.blocks, free: 0 });
        vacant.chain(used).collect()
    }

    fn unusable(&self) -> u64 {
        let lengths = self.vacant.iter().map(|run| run.end - run.start);
        lengths.filter(|&blocks| blocks <= self.holes.footer()).sum()
    }

    fn batches_files(&self) -> bool {
        self.allocator.batches_files()
    }

    fn place(&mut self, disk: &mut Disk, placement: PlacementRequest) -> Result<Run> {
        let head = match self.placed_to {
            None if self.allocator.follows_head() => disk.head()?,
            end => end.unwrap_or(0),
        };
        let PlacementRequest { blocks, batch, log, promised, .. } = placement;
        let request = AllocationRequest { blocks, batch, log, divisible: true, head };
        let chosen = self.allocator.choose(&self.holes, &request);
        let rest_of_hole = chosen.and_then(|start| {
            let hole = self.holes.containing(start)?;
            // Starting in the middle strands a second footer, which must not break a promise.
            let stranded = (start - hole.start).min(self.holes.footer());
            let affordable = self.usable() >= promised + stranded;
            let rest = if affordable { Run::between(start, hole.end()) } else { hole };
            (self.holes.usable_in(rest) > 0).then_some(rest)
        });
        let hole = rest_of_hole.or_else(|| self.holes.largest()).ok_or(Error::NoSpace)?;
        let run = Run::new(hole.start, blocks.min(self.holes.usable_in(hole)));
        self.occupy(run);
        self.fresh.insert(run.range());
        self.windows.written(run);
        self.placed_to = Some(run.end());
        Ok(run)
    }

    fn write_failed(&mut self, disk: &mut Disk, run: Run) -> Result<()> {
        self.fence(disk, run)
    }

    fn free(&mut self, run: Run) -> Result<()> {
        if !self.area.covers(run) || self.vacant.overlaps(&run.range()) {
            return Err(damaged(format!("{run} are in a file, but not in use as data")));
        }
        self.changed.extend(self.vacant.get(&run.end()).map(|after| after.start));
        self.vacant.insert(run.range());
        self.changed.extend(self.vacant.get(&run.start).map(|joined| joined.start));
        self.vacant_blocks += run.blocks;
        if self.fresh.get(&run.start).is_some_and(|fresh| run.end() <= fresh.end) {
            self.holes.add(run);
        } else {
            self.pinned.push(run);
        }
        self.fresh.remove(run.range());
        if let Some(untrimmed) = &mut self.untrimmed {
            untrimmed.insert(run.range());
        }
        Ok(())
    }

    fn place_for_metadata(&self, blocks: u64, is_divisible: bool) -> Option<Run> {
        let whole = self.holes.first_place_from(0, blocks);
        let hole = whole.and_then(|start| self.holes.containing(start)).or(self.holes.largest())?;
        (is_divisible || hole.blocks >= blocks)
            .then(|| Run::new(hole.start, blocks.min(hole.blocks)))
    }

    fn lend(&mut self, run: Run) -> Result<()> {
        self.occupy(run);
        Ok(())
    }

    fn victims(&mut self, budget: u64, immovable: &RangeSet<u64>) -> Vec<Victim> {
        self.windows.find(&self.holes, budget.min(self.cleaner_reserve()), immovable)
    }

    fn compaction_victim(&mut self, immovable: &RangeSet<u64>) -> Option<Victim> {
        let cost = |victim: &Victim| victim.live as f64 / victim.gain as f64;
        let windows = self.windows.find(&self.holes, u64::MAX, immovable).into_iter();
        let cheapest = windows.min_by(|one, other| cost(one).total_cmp(&cost(other)));
        cheapest.or_else(|| self.windows.widest(&self.holes, immovable))
    }

    fn fence(&mut self, _: &mut Disk, victim: Run) -> Result<()> {
        self.pinned.extend(self.holes.take(victim));
        self.fresh.remove(victim.range());
        Ok(())
    }

    fn save(&mut self, editor: &mut Editor) -> Result<()> {
        self.placed_to = None;
        while let Some(start) = self.changed.pop_first() {
            match self.vacant.get(&start).filter(|run| run.start == start) {
                Some(run) => editor.put(Table::Vacant.key(start), &numbers(&[run.end - start]))?,
                None => editor.remove(Table::Vacant.key(start))?,
            }
        }
        Ok(())
    }

    fn committed(&mut self, disk: &mut Disk) -> Result<()> {
        for run in self.pinned.drain(..) {
            self.holes.add(run);
        }
        self.fresh.clear();
        match &mut self.untrimmed {
            Some(untrimmed) => disk.trim(std::mem::take(untrimmed).into_iter().map(Run::from)),
            None => Ok(()),
        }
    }

    fn check(&self, used: &RangeSet<u64>) -> Vec<String> {
        let both = self.vacant.intersection(used);
        let either: RangeSet<_> = self.vacant.union(used).collect();
        let area = self.area.range();
        let outside = used.iter().map(Run::from).filter(|&run| !self.area.covers(run));
        both.map(|run| format!("{} are in use, but recorded as free", Run::from(run)))
            .chain(
                either
                    .gaps(&area)
                    .map(|run| format!("{} are neither free nor used", Run::from(run))),
            )
            .chain(outside.map(|run| format!("{run} are in use, but outside the data area")))
            .collect()
    }
}
