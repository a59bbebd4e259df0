//! Reads everything, writes again what it had to rebuild, and names what it could not.

use std::collections::BTreeSet;
use std::ops::Range;

use serde::Serialize;

use super::parity::{Effort, groups_of};
use super::room::Effect;
use super::row::{Patience, Row, State};
use super::{Filesystem, Page};
use crate::block::BLOCK_BYTES;
use crate::error::{Error, Result};
use crate::format::inode::{Ino, Kind};
use crate::format::key::{Key, Part};
use crate::format::protection::{Group, SHADOW, class_at};
use crate::store::read_superblocks;

/// The sectors that are checked at a time where there are no groups: 1 MiB.
const WINDOW: u64 = 256;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ScrubReport {
    /// Everything but directories.
    pub files: u64,
    /// File data and its redundancy.
    pub checked_bytes: u64,
    pub repaired_sectors: u64,
    /// Tree nodes and superblocks with a bad copy.
    pub repaired_metadata: u64,
    /// Groups whose parity was readable, but not that of their data.
    pub repaired_groups: u64,
    /// Tree nodes without a good copy.
    pub lost_metadata: u64,
    pub damaged: Vec<DamagedFile>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct DamagedFile {
    pub path: String,
    pub problem: String,
}

impl ScrubReport {
    /// Whether nothing is beyond repair.
    pub fn is_whole(&self) -> bool {
        self.damaged.is_empty() && self.lost_metadata == 0
    }
}

impl Filesystem {
    /// Damage is an entry in the report, not an error. The repairs are committed.
    pub fn scrub(&mut self) -> Result<ScrubReport> {
        self.check_writable()?;
        self.commit()?;
        let mut report = ScrubReport::default();
        self.scrub_metadata(&mut report)?;
        let mut unvisited = vec![(Ino::ROOT, Kind::Directory, String::new())];
        let mut seen = BTreeSet::new();
        while let Some((ino, kind, path)) = unvisited.pop() {
            if !seen.insert(ino) {
                continue;
            }
            let outcome = if kind == Kind::Directory {
                self.read_dir(ino, 0, usize::MAX).map(|entries| {
                    unvisited.extend(entries.into_iter().map(|entry| {
                        let name = String::from_utf8_lossy(&entry.name);
                        (entry.ino, entry.kind, format!("{path}/{name}"))
                    }));
                    None
                })
            } else {
                report.files += 1;
                self.scrub_file(ino, &mut report)
            };
            let problem = match outcome {
                Err(error) if error.is_local() && self.stopped.is_none() => {
                    Some(format!("its metadata cannot be read: {error}"))
                }
                outcome => outcome?,
            };
            let path = if path.is_empty() { "/".into() } else { path };
            report.damaged.extend(problem.map(|problem| DamagedFile { path, problem }));
        }
        report.damaged.sort_by(|one, other| one.path.cmp(&other.path));
        self.commit().map(|()| report)
    }

    fn scrub_metadata(&mut self, report: &mut ScrubReport) -> Result<()> {
        let (weakened, lost) = self.store.check_copies()?;
        (report.repaired_metadata, report.lost_metadata) = (weakened.len() as u64, lost);
        let is_young = self.store.superblock.generation < 2;
        let copies = read_superblocks(self.store.disk())?.into_iter();
        // Until the second commit, half of the places are blank.
        let bad = copies.filter_map(|(_, copy)| copy.err());
        let bad = bad.filter(|error| !(is_young && matches!(error, Error::NoFilesystem))).count();
        report.repaired_metadata += bad as u64;
        weakened.into_iter().try_for_each(|key| self.touch(key))?;
        // Commits take turns between two sets of superblocks.
        for _ in 0..if bad > 0 { 2 } else { 0 } {
            self.touch(Part::Inode.key(Ino::ROOT, 0))?;
            self.commit()?;
        }
        Ok(())
    }

    /// Has the next commit write every node above `key` to a new place.
    fn touch(&mut self, key: Key) -> Result<()> {
        self.prepare(Effect::Shrinks)?;
        let items = self.store.items(key..=key, 1)?;
        self.change(|this| items.iter().try_for_each(|(key, value)| this.store.put(*key, value)))
    }

    /// Returns what remains wrong with it.
    fn scrub_file(&mut self, ino: Ino, report: &mut ScrubReport) -> Result<Option<String>> {
        self.inode(ino)?;
        self.encode(groups_of(ino), Effort::Utmost)?;
        self.write_back(ino..=ino)?;
        let (mut next, mut lost) = (0, Vec::new());
        while let Some(extent) = self.extents(ino, next..SHADOW, 1)?.pop() {
            let start = extent.span.start.max(next);
            let group = self.codes().group(start);
            let span = group.map_or(start..start + WINDOW, Group::whole);
            next = if extent.data.is_some() { span.end } else { extent.span.end };
            if extent.data.is_some() {
                lost.extend(self.scrub_span(ino, span, group, report)?);
            }
        }
        self.encode(groups_of(ino), Effort::Reads)?;
        let codes = self.codes();
        Ok(lost.first().map(|&sector| {
            let blocks = codes.blocks_in(&(sector..sector + 1));
            // A tail sector that is lost takes the stripe before it along.
            let stripe = codes.layout(class_at(sector)).stripe(blocks.start.saturating_sub(1));
            let block = if blocks.is_empty() { stripe.start } else { blocks.start };
            let (count, byte) = (lost.len(), block * BLOCK_BYTES);
            format!("{count} of its sectors cannot be rebuilt, the first near byte {byte}")
        }))
    }

    /// Returns the sectors that are beyond repair.
    fn scrub_span(
        &mut self,
        ino: Ino,
        span: Range<u64>,
        group: Option<Group>,
        report: &mut ScrubReport,
    ) -> Result<Vec<u64>> {
        self.cache.clear();
        let mut row = self.row(ino, span)?;
        let all = row.positions();
        self.load(&mut row, all.clone(), Patience::Retries)?;
        report.checked_bytes += row.count(all.clone()) * BLOCK_BYTES;
        let bad: Vec<_> = all.clone().filter(|&at| row.slots[at].is_missing()).collect();
        self.recover(&mut row, all, &|_| true)?;
        let (mended, mut lost): (Vec<_>, _) =
            bad.into_iter().partition(|&at| row.slots[at].state == State::Good);
        for position in mended {
            self.rewrite(&row, position)?;
            report.repaired_sectors += 1;
        }
        let Some(group) = group else {
            return Ok(lost.into_iter().map(|at| row.slots[at].sector).collect());
        };
        lost.retain(|&at| at < group.code.data() as usize);
        if lost.is_empty() && self.deferral(ino, group).is_none() && !has_right_parity(&row, group)
        {
            self.prepare(Effect::Shrinks)?;
            self.change(|this| this.defer(ino, group, None))?;
            report.repaired_groups += 1;
        }
        Ok(lost.into_iter().map(|at| row.slots[at].sector).collect())
    }

    /// Gives a sector that was rebuilt a new place.
    fn rewrite(&mut self, row: &Row, position: usize) -> Result<()> {
        let (ino, slot) = (row.ino, row.slots[position]);
        self.prepare(Effect::Shrinks)?;
        if !self.has_room(1) {
            self.make_room(1)?;
        }
        let span = slot.sector..slot.sector + 1;
        // Making room may have moved it, or replaced it by newer parity.
        if self.slots(ino, span.clone())?[0].stored != slot.stored {
            return Ok(());
        }
        self.change(|this| {
            this.unmap(ino, span)?;
            let page = Page { data: Box::new(row.sectors()[position]), moved_from: None };
            this.pages.insert((ino, slot.sector), page);
            Ok(())
        })
    }
}

fn has_right_parity(row: &Row, Group { code, .. }: Group) -> bool {
    let (data, stored) = row.sectors().split_at(code.data() as usize);
    let count = code.parities_for(row.count(0..data.len()));
    row.count(data.len()..row.slots.len()) == count
        && code.encode(data)[..count as usize] == stored[..count as usize]
}
