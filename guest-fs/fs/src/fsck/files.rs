//! Checks the tree's items against each other, and file data against its checksums.

use std::collections::BTreeMap;

use rangemap::RangeSet;
use smrlab_codes::Class;

use super::FsckReport;
use super::owners::UnmatchedOwners;
use super::redundancy::Redundancy;
use crate::block::{BLOCK, BLOCK_BYTES, Run};
use crate::disk::Disk;
use crate::error::{Result, damaged};
use crate::format::entry::{self, Entry};
use crate::format::extent::{Extent, Owner};
use crate::format::inode::{Attributes, Ino, Kind};
use crate::format::key::{Item, Key, Table};
use crate::format::protection::{Codes, Deferred, class_at};
use crate::format::superblock::Superblock;

/// Extents are read in batches of this many, in the order in which they lie on the drive.
const EXTENTS_PER_SWEEP: usize = 16_384;

/// All that the tree says about one inode.
#[derive(Default)]
struct File {
    inode: Option<Attributes>,
    /// The first entry that names it, and its directory.
    name: Option<(Ino, Entry)>,
    names: u32,
    is_orphan: bool,
    /// The number of a directory's entries, or the length of a symbolic link's target.
    contents: u64,
    subdirectories: u32,
    blocks: u64,
    mapped_to: u64,
    data_to: u64,
    /// Whether it has data in a class that is not its own.
    has_strays: bool,
}

#[derive(Default)]
pub struct Files {
    codes: Codes,
    is_dataless: bool,
    redundancy: Redundancy,
    files: BTreeMap<Ino, File>,
    /// The owner records that no extent has matched yet. They come first in the tree.
    owners: UnmatchedOwners,
    used: RangeSet<u64>,
    reserved: u64,
    unread: Vec<(Ino, Extent)>,
    data_bytes: u64,
    has_lost_tables: bool,
    /// The inodes that had items in unreadable nodes.
    lost: RangeSet<u64>,
    /// These are reported by path, once all names are known.
    problems: Vec<(Ino, String)>,
    totals: Vec<String>,
}

impl Files {
    pub fn new(&Superblock { codes, is_dataless, .. }: &Superblock) -> Self {
        Self { codes, is_dataless, ..Self::default() }
    }

    pub fn mark_lost(&mut self, lower: Key, upper: Option<Key>) {
        let starts_inode = |key: Key| key == Item::Inode.key(Ino(key.object), 0);
        let end = upper
            .map_or(u64::MAX, |upper| upper.object.saturating_add((!starts_inode(upper)).into()));
        self.has_lost_tables |= lower.object == 0;
        if lower.object < end {
            self.lost.insert(lower.object..end);
        }
    }

    pub fn add_item(&mut self, key: Key, value: &[u8]) -> Result<()> {
        let ino = Ino(key.object);
        if key.object == 0 {
            if key.kind == Table::Owner as u8 {
                self.owners.insert(Owner::decode(key, value)?);
            } else if key.kind == Table::Orphan as u8 {
                self.files.entry(Ino(key.offset)).or_default().is_orphan = true;
            } else if key.kind == Table::Deferred as u8 {
                self.redundancy.add_mark(Deferred::decode(key, value, &self.codes)?);
            }
            return Ok(());
        }
        let file = self.files.entry(ino).or_default();
        match key.kind {
            kind if kind == Item::Inode as u8 => file.inode = Some(Attributes::decode(ino, value)?),
            kind if kind == Item::Entry as u8 => {
                self.add_entry(ino, Entry::decode(key.offset, value)?)
            }
            kind if kind == Item::Extent as u8 => {
                self.add_extent(ino, Extent::decode(key, value)?.belonging_to(self.is_dataless)?)
            }
            kind if kind == Item::Target as u8 => file.contents += value.len() as u64,
            kind if kind == Item::Xattr as u8 => {}
            kind => return Err(damaged(format!("{ino} has an item of the unknown kind {kind}"))),
        }
        Ok(())
    }

    fn add_entry(&mut self, directory: Ino, entry: Entry) {
        if !entry::positions(&entry.name).contains(&entry.cookie) {
            self.problems.push((entry.ino, "its name is where no lookup would find it".into()));
        }
        let parent = self.files.entry(directory).or_default();
        parent.contents += 1;
        parent.subdirectories += u32::from(entry.kind == Kind::Directory);
        let file = self.files.entry(entry.ino).or_default();
        file.names += 1;
        file.name.get_or_insert((directory, entry));
    }

    fn add_extent(&mut self, ino: Ino, extent: Extent) {
        let file = self.files.entry(ino).or_default();
        if extent.span.start < file.mapped_to {
            self.problems.push((ino, "two of its extents overlap".into()));
        }
        file.mapped_to = extent.span.end;
        file.blocks = file.blocks.saturating_add(extent.blocks());
        let Some(owner) = extent.owner(ino) else {
            self.reserved = self.reserved.saturating_add(extent.blocks());
            return;
        };
        let (class, blocks) = (class_at(extent.span.start), self.codes.blocks_in(&extent.span));
        file.has_strays |= file.inode.is_some_and(|inode| inode.class != class);
        file.data_to = if blocks.is_empty() { file.data_to } else { file.data_to.max(blocks.end) };
        self.redundancy.add_extent(ino, &extent.span, &self.codes);
        if self.used.overlaps(&owner.run.range()) {
            self.problems.push((ino, format!("its {} are in another extent too", owner.run)));
        }
        if !self.owners.remove(owner) && !self.has_lost_tables {
            self.problems.push((ino, format!("its {} have no owner record", owner.run)));
        }
        self.used.insert(owner.run.range());
        self.unread.push((ino, extent));
    }

    pub fn read_some_data(&mut self, disk: &mut Disk) -> Result<()> {
        if self.unread.len() < EXTENTS_PER_SWEEP { Ok(()) } else { self.read_all_data(disk) }
    }

    pub fn read_all_data(&mut self, disk: &mut Disk) -> Result<()> {
        self.unread.sort_by_key(|(_, extent)| extent.data.as_ref().map(|data| data.start));
        for (ino, Extent { span, data }) in self.unread.drain(..) {
            let Some(data) = data else { continue };
            let mut bytes = vec![0; data.checksums.len() * BLOCK];
            self.data_bytes += bytes.len() as u64;
            if class_at(span.start) != Class::None && !self.is_dataless {
                let missing = disk.read_with_retries(data.start, &mut bytes)?;
                let is_right = bytes.chunks(BLOCK).map(crc32c::crc32c).zip(data.checksums);
                for ((sector, block), (found, checksum)) in span.zip(data.start..).zip(is_right) {
                    if found != checksum || missing.contains(&block) {
                        self.redundancy.mark_bad(ino, sector);
                    }
                }
                continue;
            }
            let read = match self.is_dataless {
                true => disk.read_dataless(Run::new(data.start, span.end - span.start)),
                false => disk.read(data.start, &mut bytes),
            };
            let problem = match read {
                Err(error) if !error.is_local() => return Err(error),
                Err(error) => Some(format!(
                    "its data from byte {} cannot be read: {error}",
                    span.start * BLOCK_BYTES
                )),
                Ok(()) => (span.zip(bytes.chunks(BLOCK)).zip(data.checksums))
                    .find(|&((_, block), checksum)| crc32c::crc32c(block) != checksum)
                    .map(|((index, _), _)| {
                        format!("its data at byte {} fails its checksum", index * BLOCK_BYTES)
                    }),
            };
            self.problems.extend(problem.map(|problem| (ino, problem)));
        }
        Ok(())
    }

    pub fn take_used(&mut self) -> RangeSet<u64> {
        std::mem::take(&mut self.used)
    }

    /// Makes the checks that need every item to have been seen.
    pub fn cross_check(&mut self, superblock: &Superblock) {
        self.files.entry(Ino::ROOT).or_default();
        for (&ino, file) in &self.files {
            let mut faults = file.faults(ino);
            if file.names > 0 && self.path(ino).is_none() {
                faults.push("it cannot be reached from the root".into());
            }
            if ino.0 >= superblock.next_ino {
                faults.push("its number has not been given out yet".into());
            }
            self.problems.extend(faults.into_iter().map(|fault| (ino, fault)));
        }
        for owner in self.owners.iter() {
            self.problems.push((
                owner.ino,
                format!("it is recorded as the owner of {}, but is not", owner.run),
            ));
        }
        self.problems
            .extend(self.redundancy.faults(&self.codes, |ino| {
                self.files.get(&ino).is_some_and(|file| file.is_orphan)
            }));
        let inodes = self.files.values().filter(|file| file.inode.is_some()).count() as u64;
        let totals = [
            ("inodes", superblock.inodes, inodes),
            ("reserved blocks", superblock.reserved, self.reserved),
            ("blocks of data", superblock.stored_blocks, self.redundancy.stored_blocks),
            ("redundant blocks", superblock.redundant_blocks, self.redundancy.redundant_blocks),
        ];
        for (what, said, found) in totals.into_iter().filter(|(_, said, found)| said != found) {
            self.totals.push(format!("the superblock counts {said} {what}, but there are {found}"));
        }
    }

    fn path(&self, mut ino: Ino) -> Option<String> {
        let mut names = Vec::new();
        while ino != Ino::ROOT {
            let (parent, entry) =
                self.files.get(&ino)?.name.as_ref().filter(|_| names.len() <= self.files.len())?;
            names.push(String::from_utf8_lossy(&entry.name));
            ino = *parent;
        }
        names.reverse();
        Some(format!("/{}", names.join("/")))
    }

    pub fn add_to(mut self, report: &mut FsckReport) {
        let hurt = self.files.keys().filter(|ino| self.lost.contains(&ino.0));
        self.problems.extend(hurt.map(|&ino| (ino, "some of its metadata is lost".into())));
        let [lost, repairable] = self.redundancy.damage(&self.codes);
        self.problems.extend(lost);
        let named = |(ino, what): &(Ino, String)| {
            format!("{}: {what}", self.path(*ino).unwrap_or_else(|| ino.to_string()))
        };
        report.problems.extend(self.problems.iter().map(named));
        report.notes.extend(repairable.iter().map(named));
        report.problems.append(&mut self.totals);
        for inode in self.files.values().filter_map(|file| file.inode) {
            *if inode.kind == Kind::Directory {
                &mut report.directories
            } else {
                &mut report.files
            } += 1;
        }
        report.data_bytes = self.data_bytes;
    }
}

impl File {
    fn faults(&self, ino: Ino) -> Vec<String> {
        let Some(inode) = self.inode else { return vec!["its inode is missing".into()] };
        let is_directory = inode.kind == Kind::Directory;
        let names = self.names + u32::from(ino == Ino::ROOT);
        let links = if is_directory && names > 0 { 2 + self.subdirectories } else { names };
        let is_going = self.is_orphan && names == 0;
        let size = if inode.kind == Kind::File || is_going { inode.size } else { self.contents };
        let counts = [
            ("links", inode.links.into(), links.into()),
            ("blocks", inode.blocks, self.blocks),
            ("as its size", inode.size, size),
        ];
        let wrong_counts = counts.into_iter().filter(|(_, said, found)| said != found);
        let mut faults: Vec<_> = wrong_counts
            .map(|(what, said, found)| format!("it records {said} {what}, but has {found}"))
            .collect();

        let name = self.name.as_ref();
        let rules = [
            (!self.is_orphan && self.has_strays, "it has data in a class that is not its own"),
            (names == 0 && !self.is_orphan, "it has no name, and is not listed as an orphan"),
            (is_directory && names > 1, "it is a directory with several names"),
            (
                name.is_some_and(|(_, entry)| entry.kind != inode.kind),
                "its entry gives another kind of file",
            ),
            (
                is_directory && name.is_some_and(|&(parent, _)| parent != inode.parent),
                "it records the wrong parent",
            ),
            (
                inode.kind != Kind::File && self.blocks > 0,
                "it has extents, but is not a regular file",
            ),
            (
                !self.is_orphan && self.data_to > inode.size.div_ceil(BLOCK_BYTES),
                "it has data beyond its end",
            ),
        ];
        faults.extend(
            rules.into_iter().filter(|(is_broken, _)| *is_broken).map(|(_, fault)| fault.into()),
        );
        faults
    }
}
