//! Strict Append: a data area of zones, each written at its write pointer and reset whole.

use std::collections::BTreeSet;

use rangemap::RangeSet;

use super::area::{DataArea, PlacementRequest, RunUsage, Victim};
use crate::block::Run;
use crate::disk::{Disk, ZoneKind};
use crate::error::{Error, Result, damaged};
use crate::format::codec::{Reader, numbers};
use crate::format::key::Table;
use crate::store::{Editor, Tree};

/// Each open log holds up to a zone, so a small drive has fewer logs than were asked for.
pub const ZONES_PER_LOG: usize = 16;

struct Zone {
    run: Run,
    /// It is false once the zone is read-only or offline.
    writable: bool,
    /// Whether it is a metadata extent. It then counts as full of live data.
    is_lent: bool,
    /// The blocks before its write pointer.
    written: u64,
    live: u64,
    /// The value of [`ZonedArea::clock`] at the zone's last write.
    written_at: u64,
    log: u8,
    /// Its first write, if that was in this mount.
    opened: Option<Opening>,
}

#[derive(Clone, Copy)]
struct Opening {
    clock: u64,
    logs_time: u64,
}

impl Zone {
    fn rest(&self) -> Run {
        Run::between(self.run.start + self.written, self.run.end())
    }
}

pub struct ZonedArea {
    /// The sequential zones, in order. The fields below hold indexes into this.
    zones: Vec<Zone>,
    /// The zone that each log appends to.
    heads: Vec<Option<usize>>,
    coldest_log: Option<u8>,
    empty: BTreeSet<usize>,
    /// Zones that may have lost their last live block. The next commit allows their reset.
    drained: BTreeSet<usize>,
    /// Part-written zones that no log appends to, and that may still count as open on the drive.
    abandoned: BTreeSet<usize>,
    changed: BTreeSet<usize>,
    /// Counts the blocks written, and so measures the age of a zone.
    clock: u64,
    /// The time that the logs saw at the last write.
    logs_time: u64,
    /// See [`DataArea::take_reclaimed`].
    reclaimed: Vec<(u8, u64)>,
    capacity: u64,
    vacant: u64,
    empty_blocks: u64,
    largest_zone: u64,
}

impl ZonedArea {
    pub fn load(tree: &mut Tree) -> Result<Self> {
        let reported = tree.disk().zones()?;
        let sequential = reported.iter().filter(|zone| zone.kind == ZoneKind::Sequential);
        let zones = sequential.map(|zone| Zone {
            run: zone.run,
            writable: zone.is_writable,
            is_lent: false,
            written: zone.written,
            live: 0,
            written_at: 0,
            log: 0,
            opened: None,
        });
        let zones: Vec<_> = zones.collect();
        let logs = tree.superblock().options.logs.make();
        let max_logs = (zones.len() / ZONES_PER_LOG).min(tree.disk().max_open_zones()?);
        let mut space = Self {
            heads: vec![None; max_logs.min(logs.count().into()).max(1)],
            coldest_log: logs.coldest(),
            empty: BTreeSet::new(),
            drained: BTreeSet::new(),
            abandoned: BTreeSet::new(),
            changed: BTreeSet::new(),
            clock: 0,
            logs_time: 0,
            reclaimed: Vec::new(),
            capacity: 0,
            vacant: 0,
            empty_blocks: 0,
            largest_zone: zones
                .iter()
                .filter(|zone| zone.writable)
                .map(|zone| zone.run.blocks)
                .max()
                .unwrap_or(0),
            zones,
        };
        tree.scan(Table::Zone.all(), |key, value| {
            space.load_record(key.offset, value).map(|()| true)
        })?;
        for extent in tree.metadata_extents()? {
            let index = space.holding(extent.run)?;
            let zone = &mut space.zones[index];
            (zone.is_lent, zone.written) = (true, zone.run.blocks);
        }
        space.rebuild_indexes();
        Ok(space)
    }

    fn load_record(&mut self, start: u64, value: &[u8]) -> Result<()> {
        let mut reader = Reader::new(value, "a zone's record");
        let index = self.holding(Run::new(start, 1))?;
        let zone = &mut self.zones[index];
        (zone.live, zone.written_at, zone.log) =
            (reader.count()?, reader.count()?, reader.narrow()?);
        self.clock = self.clock.max(zone.written_at);
        reader.require(zone.run.start == start && zone.live <= zone.run.blocks)
    }

    /// Works out from the zones' own state which are empty, and which a log goes on appending to.
    fn rebuild_indexes(&mut self) {
        self.heads.fill(None);
        self.empty.clear();
        (self.capacity, self.vacant, self.empty_blocks) = (0, 0, 0);
        for (index, zone) in self.zones.iter().enumerate().filter(|(_, zone)| zone.writable) {
            self.capacity += zone.run.blocks;
            self.vacant += zone.run.blocks - zone.live;
            if zone.live == 0 && zone.written == 0 {
                self.empty.insert(index);
                self.empty_blocks += zone.run.blocks;
            } else if zone.live == 0 {
                self.drained.insert(index);
            } else if zone.rest().blocks > 0 {
                let own = self.head_of(zone.log);
                let mut choices = std::iter::once(own).chain(0..self.heads.len());
                // A zone that has lost writes is not appended to: new data would take their place.
                match choices.find(|&head| self.heads[head].is_none() && zone.live <= zone.written)
                {
                    Some(head) => self.heads[head] = Some(index),
                    None => _ = self.abandoned.insert(index),
                }
            }
        }
    }

    fn head_of(&self, log: u8) -> usize {
        usize::from(log).min(self.heads.len() - 1)
    }

    fn holding(&self, run: Run) -> Result<usize> {
        let index = self.zones.partition_point(|zone| zone.run.end() <= run.start);
        match self.zones.get(index) {
            Some(zone) if zone.run.covers(run) => Ok(index),
            _ => Err(damaged(format!("{run} are not within one sequential zone"))),
        }
    }

    /// Stops appending to a zone. Returns whether any log did.
    fn close(&mut self, index: usize) -> bool {
        self.heads.iter_mut().any(|head| head.take_if(|open| *open == index).is_some())
    }

    /// The zone to append to for `log`: its own, an empty one, or at worst another log's.
    fn zone_for(&mut self, log: u8) -> Option<usize> {
        let head = self.head_of(log);
        if self.heads[head].is_none() {
            let inner = self.coldest_log == Some(log) && usize::from(log) == head;
            self.heads[head] = if inner { self.empty.pop_last() } else { self.empty.pop_first() };
            if let Some(index) = self.heads[head] {
                self.empty_blocks -= self.zones[index].run.blocks;
                self.zones[index].log = log;
            }
        }
        self.heads[head].or_else(|| self.heads.iter().flatten().next().copied())
    }

    /// Reads the state of every zone again, after the drive refused a command in the zone `failed`.
    fn resynchronise(&mut self, disk: &mut Disk, failed: usize) -> Result<()> {
        for reported in disk.zones()?.iter().filter(|zone| zone.kind != ZoneKind::Conventional) {
            let index = self.holding(reported.run)?;
            let zone = &mut self.zones[index];
            zone.written = if zone.is_lent { zone.run.blocks } else { reported.written };
            zone.writable &= reported.is_writable && index != failed;
        }
        tracing::warn!(zone = %self.zones[failed].run, "a zone failed, and is no longer written");
        self.rebuild_indexes();
        Ok(())
    }

    /// If the drive refused to reset or finish a zone, gives that zone up for this mount.
    fn tolerate(&mut self, disk: &mut Disk, index: usize, outcome: Result<()>) -> Result<()> {
        match outcome {
            Err(error) if error.is_local() => self.resynchronise(disk, index),
            other => other,
        }
    }
}

impl DataArea for ZonedArea {
    fn capacity(&self) -> u64 {
        self.capacity
    }

    fn vacant(&self) -> u64 {
        self.vacant
    }

    fn usable(&self) -> u64 {
        let open = self.heads.iter().flatten().map(|&index| self.zones[index].rest().blocks);
        self.empty_blocks + open.sum::<u64>()
    }

    /// The reserve is one zone more than the logs can have open, so that one is always empty. A
    /// power cut can waste the rest of an open zone, but not an empty one.
    fn cleaner_reserve(&self) -> u64 {
        self.largest_zone * (self.heads.len() as u64 + 1)
    }

    fn max_logs(&self) -> u8 {
        self.heads.len() as u8
    }

    fn drop_log(&mut self) -> bool {
        if self.heads.len() == 1 {
            return false;
        }
        self.heads.pop();
        self.rebuild_indexes();
        true
    }

    fn segment(&self) -> u64 {
        self.largest_zone.max(1)
    }

    fn take_reclaimed(&mut self) -> Vec<(u8, u64)> {
        std::mem::take(&mut self.reclaimed)
    }

    fn vacant_runs(&self) -> Vec<Run> {
        let rests = self.zones.iter().filter(|zone| zone.writable).map(Zone::rest);
        rests.filter(|rest| rest.blocks > 0).collect()
    }

    fn usage_map(&self) -> Vec<RunUsage> {
        let usage = |zone: &Zone| {
            let (written, rest) = (Run::new(zone.run.start, zone.written), zone.rest());
            [
                RunUsage { run: written, live: zone.live.min(written.blocks), free: 0 },
                RunUsage { run: rest, live: 0, free: if zone.writable { rest.blocks } else { 0 } },
            ]
        };
        // Most zones of a large drive are empty for long, and each stretch of them is one run.
        let is_empty = |zone: &Zone| zone.writable && zone.written == 0;
        let are_joined = |one: &Zone, next: &Zone| {
            is_empty(one) && is_empty(next) && one.run.end() == next.run.start
        };
        let mut map = Vec::new();
        for zones in self.zones.chunk_by(are_joined) {
            match zones {
                [first, .., last] => {
                    let run = Run::between(first.run.start, last.run.end());
                    map.push(RunUsage { run, live: 0, free: run.blocks });
                }
                _ => map.extend(zones.iter().flat_map(usage).filter(|it| it.run.blocks > 0)),
            }
        }
        map
    }

    fn unusable(&self) -> u64 {
        0
    }

    fn batches_files(&self) -> bool {
        true
    }

    fn place(&mut self, _: &mut Disk, placement: PlacementRequest) -> Result<Run> {
        let index = self.zone_for(placement.log).ok_or(Error::NoSpace)?;
        let zone = &mut self.zones[index];
        let run = Run::new(zone.rest().start, placement.blocks.min(zone.rest().blocks));
        self.clock += run.blocks;
        self.logs_time = placement.now;
        if zone.written == 0 {
            zone.opened = Some(Opening { clock: self.clock, logs_time: placement.now });
        }
        self.vacant = self.vacant.saturating_sub(run.blocks);
        zone.written += run.blocks;
        zone.live += run.blocks;
        zone.written_at = self.clock;
        if zone.rest().blocks == 0 {
            self.close(index);
        }
        self.changed.insert(index);
        Ok(run)
    }

    fn write_failed(&mut self, disk: &mut Disk, run: Run) -> Result<()> {
        self.resynchronise(disk, self.holding(run)?)
    }

    fn free(&mut self, run: Run) -> Result<()> {
        let index = self.holding(run)?;
        let zone = &mut self.zones[index];
        let too_many = || damaged(format!("the zone of {run} holds more than its record says"));
        zone.live = zone.live.checked_sub(run.blocks).ok_or_else(too_many)?;
        if zone.writable {
            self.vacant += run.blocks;
        }
        if zone.live == 0 {
            zone.is_lent = false;
            self.drained.insert(index);
        }
        self.changed.insert(index);
        Ok(())
    }

    fn place_for_metadata(&self, blocks: u64, _: bool) -> Option<Run> {
        self.empty.iter().map(|&index| self.zones[index].run).find(|run| run.blocks == blocks)
    }

    fn lend(&mut self, run: Run) -> Result<()> {
        let index = self.holding(run)?;
        let zone = &mut self.zones[index];
        (zone.is_lent, zone.written, zone.live) = (true, run.blocks, run.blocks);
        self.empty.remove(&index);
        self.empty_blocks -= run.blocks;
        self.vacant -= run.blocks;
        self.changed.insert(index);
        Ok(())
    }

    fn victims(&mut self, budget: u64, immovable: &RangeSet<u64>) -> Vec<Victim> {
        let victim = |(index, zone): (usize, &Zone)| {
            let usable = if self.heads.contains(&Some(index)) { zone.rest().blocks } else { 0 };
            let gain = (zone.run.blocks - usable).saturating_sub(zone.live);
            let possible = zone.writable
                && zone.live + usable <= budget
                && !immovable.overlaps(&zone.run.range());
            let age = self.clock - zone.written_at + 1;
            let mean_age = age + zone.opened.map_or(0, |it| (zone.written_at - it.clock) / 2);
            let victim = Victim { run: zone.run, live: zone.live, gain, usable, age, mean_age };
            (possible && zone.live > 0 && gain > 0).then_some(victim)
        };
        // A zone that is still being filled is cleaned only when no other is left.
        let (full, open): (Vec<_>, _) =
            self.zones.iter().enumerate().filter_map(victim).partition(|victim| victim.usable == 0);
        if full.is_empty() { open } else { full }
    }

    fn compaction_victim(&mut self, _: &RangeSet<u64>) -> Option<Victim> {
        None
    }

    fn fence(&mut self, disk: &mut Disk, victim: Run) -> Result<()> {
        let index = self.holding(victim)?;
        if !self.close(index) {
            return Ok(());
        }
        self.zones[index].written = victim.blocks;
        let finished = disk.finish_zone(victim.start);
        self.tolerate(disk, index, finished)
    }

    fn save(&mut self, editor: &mut Editor) -> Result<()> {
        while let Some(index) = self.changed.pop_first() {
            let Zone { run, live, written_at, log, .. } = self.zones[index];
            match live {
                0 => editor.remove(Table::Zone.key(run.start))?,
                _ => editor
                    .put(Table::Zone.key(run.start), &numbers(&[live, written_at, log.into()]))?,
            }
        }
        Ok(())
    }

    fn committed(&mut self, disk: &mut Disk) -> Result<()> {
        while let Some(index) = self.abandoned.pop_first() {
            let zone = &mut self.zones[index];
            if zone.writable && !self.heads.contains(&Some(index)) {
                zone.written = zone.run.blocks;
                let finished = disk.finish_zone(zone.run.start);
                self.tolerate(disk, index, finished)?;
            }
        }
        while let Some(index) = self.drained.pop_first() {
            let Zone { run, writable, live, written, log, .. } = self.zones[index];
            if writable && live == 0 && written > 0 {
                self.close(index);
                self.zones[index].written = 0;
                let opened = self.zones[index].opened.take();
                self.reclaimed.extend(opened.map(|it| (log, self.logs_time - it.logs_time)));
                self.empty.insert(index);
                self.empty_blocks += run.blocks;
                let reset = disk.reset_zone(run.start);
                self.tolerate(disk, index, reset)?;
            }
        }
        Ok(())
    }

    fn check(&self, used: &RangeSet<u64>) -> Vec<String> {
        let mut problems = Vec::new();
        let mut stray = used.clone();
        for zone in &self.zones {
            let parts =
                used.overlapping(zone.run.range()).map(|run| Run::from(run).within(zone.run));
            let (live, end) = parts.fold((0, 0), |(live, _), run| (live + run.blocks, run.end()));
            let (name, recorded) = (format!("the zone of {}", zone.run), zone.live);
            if live != recorded {
                problems.push(format!("{name} holds {live} live blocks, but records {recorded}"));
            }
            if end > zone.rest().start {
                problems.push(format!("{name} has file data beyond its write pointer"));
            }
            stray.remove(zone.run.range());
        }
        let stray = stray.into_iter().map(Run::from);
        problems.extend(stray.map(|run| format!("{run} are in use, but in no sequential zone")));
        problems
    }
}
