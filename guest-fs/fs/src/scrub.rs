//! Reads everything, rewrites what it had to rebuild, and reports what it could not.

use std::collections::BTreeSet;
use std::ops::Range;

use serde::Serialize;

use crate::block::BLOCK_BYTES;
use crate::data::{ReadMode, SectorBuffer, extents};
use crate::error::Result;
use crate::format::inode::{Ino, Kind};
use crate::format::key::Key;
use crate::format::protection::{Group, SHADOW, class_at};
use crate::namespace::{directories, inodes};
use crate::protection::{Effort, groups_of, parity};
use crate::store::copies;
use crate::store::superblocks::{self, Survey};
use crate::upkeep::{Admission, encoder};
use crate::volume::Volume;

/// A file without groups is checked this many sectors (1 MiB) at a time.
const WINDOW: u64 = 256;

/// What a scrub found, and what it repaired.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ScrubReport {
    /// The inodes that were checked, not counting directories.
    pub files: u64,
    /// The file data and redundancy that was read.
    pub checked_bytes: u64,
    pub repaired_sectors: u64,
    /// The tree nodes and superblocks that had a bad copy.
    pub repaired_metadata: u64,
    /// The groups whose parity was readable, but did not match their data.
    pub repaired_groups: u64,
    /// The tree nodes that have no good copy.
    pub lost_metadata: u64,
    pub damaged: Vec<DamagedFile>,
}

/// A file that is beyond repair.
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

/// See [`crate::Filesystem::scrub`].
pub fn scrub(volume: &mut Volume, admission: &mut Admission) -> Result<ScrubReport> {
    volume.check_writable()?;
    volume.check_has_data()?;
    volume.commit()?;
    let mut scrubber = Scrubber { volume, admission, report: ScrubReport::default() };
    scrubber.scrub_metadata()?;
    scrubber.scrub_files()?;
    scrubber.volume.commit().map(|()| scrubber.report)
}

struct Scrubber<'a> {
    volume: &'a mut Volume,
    admission: &'a mut Admission,
    report: ScrubReport,
}

impl Scrubber<'_> {
    fn scrub_metadata(&mut self) -> Result<()> {
        let tree = self.volume.tree()?;
        let nodes = copies::check(tree)?;
        let survey = Survey::of(tree.disk())?;
        let rewritten = superblocks::rewrite(tree.disk(), &survey.newest, &survey.damaged)?;
        self.report.repaired_metadata = nodes.degraded.len() as u64 + rewritten;
        self.report.lost_metadata = nodes.lost;
        nodes.degraded.into_iter().try_for_each(|key| self.rewrite_item(key))
    }

    /// Makes the next commit write every node above `key` to a new place.
    fn rewrite_item(&mut self, key: Key) -> Result<()> {
        self.volume.reserve()?.apply(|change| {
            let items = change.editor().items(key..=key, 1)?;
            items.iter().try_for_each(|(key, value)| change.editor().put(*key, value))
        })
    }

    fn scrub_files(&mut self) -> Result<()> {
        let mut unvisited = vec![(Ino::ROOT, Kind::Directory, String::new())];
        let mut seen = BTreeSet::new();
        while let Some((ino, kind, path)) = unvisited.pop() {
            if !seen.insert(ino) {
                continue;
            }
            let outcome = if kind == Kind::Directory {
                directories::list(self.volume.tree()?, ino, 0, usize::MAX).map(|entries| {
                    unvisited.extend(entries.into_iter().map(|entry| {
                        let name = String::from_utf8_lossy(&entry.name);
                        (entry.ino, entry.kind, format!("{path}/{name}"))
                    }));
                    None
                })
            } else {
                self.report.files += 1;
                self.scrub_file(ino)
            };
            let problem = match outcome {
                Err(error) if error.is_local() && !self.volume.is_stopped() => {
                    Some(format!("its metadata cannot be read: {error}"))
                }
                outcome => outcome?,
            };
            let path = if path.is_empty() { "/".into() } else { path };
            self.report.damaged.extend(problem.map(|problem| DamagedFile { path, problem }));
        }
        self.report.damaged.sort_by(|one, other| one.path.cmp(&other.path));
        Ok(())
    }

    /// Returns a description of the damage that could not be repaired, if there is any.
    fn scrub_file(&mut self, ino: Ino) -> Result<Option<String>> {
        inodes::get(self.volume.tree()?, ino)?;
        encoder::encode(self.volume, groups_of(ino), Effort::RetryLost)?;
        self.volume.write_back(ino)?;
        let codes = self.volume.superblock().codes;
        let (mut next, mut lost) = (0, Vec::new());
        while let Some(extent) = extents::first(self.volume.tree()?, ino, next..SHADOW)? {
            let start = extent.span.start.max(next);
            let group = codes.group(start);
            let span = group.map_or(start..start + WINDOW, Group::whole);
            next = if extent.data.is_some() { span.end } else { extent.span.end };
            if extent.data.is_some() {
                lost.extend(self.scrub_span(ino, span, group)?);
            }
        }
        encoder::encode(self.volume, groups_of(ino), Effort::Read)?;
        Ok(lost.first().map(|&sector| {
            let blocks = codes.blocks_in(&(sector..sector + 1));
            // The loss of a tail sector damages the whole stripe before it.
            let stripe = codes.layout(class_at(sector)).stripe(blocks.start.saturating_sub(1));
            let block = if blocks.is_empty() { stripe.start } else { blocks.start };
            let (count, byte) = (lost.len(), block * BLOCK_BYTES);
            format!("{count} of its sectors cannot be rebuilt, the first near byte {byte}")
        }))
    }

    /// Returns the sectors that are beyond repair.
    fn scrub_span(&mut self, ino: Ino, span: Range<u64>, group: Option<Group>) -> Result<Vec<u64>> {
        // A cached copy would hide damage on the drive.
        self.volume.drop_clean_pages();
        let mut decoder = self.volume.decoder()?;
        let mut buffer = decoder.data().buffer(ino, span)?;
        let all = buffer.positions();
        decoder.data().load(&mut buffer, all.clone(), ReadMode::Retries)?;
        self.report.checked_bytes += buffer.count_present(all.clone()) * BLOCK_BYTES;
        let bad: Vec<_> = all.clone().filter(|&at| buffer.sectors[at].is_missing()).collect();
        decoder.recover(&mut buffer, all, &|_| true)?;
        let (rebuilt, mut lost): (Vec<_>, _) =
            bad.into_iter().partition(|&at| buffer.sectors[at].is_good());
        for position in rebuilt {
            self.rewrite_sector(&buffer, position)?;
            self.report.repaired_sectors += 1;
        }
        if let Some(group) = group {
            lost.retain(|&at| at < group.code.data() as usize);
            let is_encoded = self.volume.deferred().get(ino, group).is_none();
            if lost.is_empty() && is_encoded && !parity::is_consistent(&buffer, group) {
                self.volume.reserve()?.apply(|change| change.invalidate_parity(ino, group))?;
                self.report.repaired_groups += 1;
            }
        }
        Ok(lost.into_iter().map(|at| buffer.sectors[at].number).collect())
    }

    /// Gives a sector that was rebuilt a new place.
    fn rewrite_sector(&mut self, buffer: &SectorBuffer, position: usize) -> Result<()> {
        let (ino, sector) = (buffer.ino, buffer.sectors[position]);
        let mut reservation = self.admission.add_blocks(self.volume.reserve()?, 1)?;
        // Making space may have moved the sector, or replaced it with newer parity.
        let current = reservation.reader()?.locate(ino, sector.number..sector.number + 1)?;
        if current[0].location != sector.location {
            return Ok(());
        }
        let contents = &buffer.contents()[position];
        reservation.apply(|change| change.repair_sector(ino, sector.number, contents))
    }
}
