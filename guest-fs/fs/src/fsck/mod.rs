//! Checks a filesystem that is not mounted, and names what is wrong. It writes nothing.

mod files;
mod owners;
mod redundancy;

use std::collections::BTreeSet;
use std::num::NonZeroUsize;

use serde::Serialize;
use smrlab_scsi::Client;

use self::files::Files;
use crate::disk::Disk;
use crate::error::{Error, Result};
use crate::format::key::{Key, Table};
use crate::format::node::Pointer;
use crate::space::area;
use crate::store::Store;

/// What [`fsck`] found.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct FsckReport {
    /// It is empty if the filesystem is consistent.
    pub problems: Vec<String>,
    /// Findings that are harmless, and that a power cut may cause.
    pub notes: Vec<String>,
    /// The inodes that were checked, not counting directories.
    pub files: u64,
    pub directories: u64,
    /// The file data that was read and checked.
    pub data_bytes: u64,
    /// Whether the files have no contents. Their blocks were then only checked to be readable.
    pub dataless: bool,
}

/// Reads all metadata and data. Damage is a problem in the report, not an error.
pub fn fsck(client: Client) -> Result<FsckReport> {
    let mut report = FsckReport::default();
    let Some((store, survey)) = report
        .record_damage("the superblock", Store::open(Disk::new(client)?, NonZeroUsize::MIN))?
    else {
        return Ok(report);
    };
    store.superblock().missing.require_none()?;
    report.problems.extend(survey.doubt());
    for block in survey.damaged {
        report.notes.push(format!("the copy of the superblock in block {block} is damaged"));
    }
    let (root, files) = (store.superblock().root, Files::new(store.superblock()));
    report.dataless = store.superblock().is_dataless;
    let mut checker =
        Checker { store, report, nodes: BTreeSet::new(), files, owners: 0, is_whole: true };
    checker.walk(root, None, Key::default(), None)?;
    checker.finish()
}

impl FsckReport {
    /// Records damage as a problem with `subject`. Any other error ends the check.
    fn record_damage<T>(
        &mut self,
        subject: impl std::fmt::Display,
        outcome: Result<T>,
    ) -> Result<Option<T>> {
        match outcome {
            Ok(value) => return Ok(Some(value)),
            Err(Error::Damaged(what)) => self.problems.push(what),
            Err(error) if error.is_local() => {
                self.problems.push(format!("{subject} cannot be read: {error}"))
            }
            Err(error) => return Err(error),
        }
        Ok(None)
    }
}

struct Checker {
    store: Store,
    report: FsckReport,
    nodes: BTreeSet<u64>,
    files: Files,
    owners: u64,
    /// Whether every node could be read. If not, totals would only repeat the same problem.
    is_whole: bool,
}

impl Checker {
    /// Checks a subtree whose keys must lie from `lower` up to `upper`.
    fn walk(
        &mut self,
        pointer: Pointer,
        level: Option<u8>,
        lower: Key,
        upper: Option<Key>,
    ) -> Result<()> {
        let subject = format!("the tree node in block {}", pointer.block);
        let is_new = pointer.blocks().filter(|&block| !self.nodes.insert(block)).count() == 0;
        let node = self.report.record_damage(&subject, self.store.node(pointer))?;
        let in_place = node.as_ref().is_some_and(|node| {
            is_new
                && level.is_none_or(|level| level == node.level)
                && node
                    .keys()
                    .iter()
                    .all(|&key| lower <= key && upper.is_none_or(|upper| key < upper))
        });
        if node.is_some() && !in_place {
            self.report.problems.push(format!("{subject} is out of place"));
        }
        let Some(node) = node.filter(|_| in_place) else {
            self.is_whole = false;
            self.files.mark_lost(lower, upper);
            return Ok(());
        };
        for (index, (key, value)) in node.items().enumerate() {
            if node.level == 0 {
                self.owners += u64::from(Table::Owner.all().contains(&key));
                if let Err(Error::Damaged(what)) = self.files.add_item(key, value) {
                    self.report.problems.push(format!("{what}, in {subject}"));
                }
            } else if let Some(child) = self.report.record_damage(&subject, node.pointer(index))? {
                self.walk(
                    child,
                    Some(node.level - 1),
                    key,
                    node.keys().get(index + 1).copied().or(upper),
                )?;
            }
        }
        self.files.read_some_data(self.store.disk())
    }

    fn finish(mut self) -> Result<FsckReport> {
        self.files.read_all_data(self.store.disk())?;
        if self.is_whole {
            self.files.cross_check(self.store.superblock());
            self.check_space()?;
            let found = self.owners;
            if let Some(counted) = self.store.superblock().extents.filter(|&it| it != found) {
                let problem =
                    format!("the superblock counts {counted} extents, but there are {found}");
                self.report.problems.push(problem);
            }
        }
        self.files.add_to(&mut self.report);
        Ok(self.report)
    }

    fn check_space(&mut self) -> Result<()> {
        let extents = self.report.record_damage("the node map", self.store.load_slots())?;
        let mut used = self.files.take_used();
        let problems = &mut self.report.problems;
        if let Some(extents) = extents {
            let mapped: BTreeSet<_> = self.store.slots().used().collect();
            for block in self.nodes.symmetric_difference(&mapped) {
                problems.push(format!("the node map is wrong about block {block}"));
            }
            for extent in extents.into_iter().map(|extent| extent.run) {
                if used.overlaps(&extent.range()) {
                    problems.push(format!("{extent} hold both metadata and something else"));
                }
                used.insert(extent.range());
            }
        }
        if let Some(space) =
            self.report.record_damage("the record of free space", area::load(&mut self.store))?
        {
            self.report.problems.extend(space.check(&used));
        }
        Ok(())
    }
}
