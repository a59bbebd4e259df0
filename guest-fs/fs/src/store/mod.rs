//! The metadata store: an ordered map on the drive that changes only by whole commits.
//!
//! A commit writes its nodes to blocks that the last commit does not use, flushes, and then writes
//! the superblock. Whatever a power cut loses, the newest valid superblock leads to a whole tree.
//!
//! Three types give three levels of access, and each dereferences to the one before. A [`Tree`]
//! can be read, an [`Editor`] can also be changed, and only the [`Store`] can commit. A function's
//! signature therefore shows what it can do.

mod appended;
mod commit;
mod compaction;
pub mod copies;
mod dirty;
mod node_map;
mod node_writer;
mod pager;
pub mod sites;
mod slots;
pub mod superblocks;

use std::num::NonZeroUsize;
use std::ops::{Deref, DerefMut, RangeInclusive};
use std::sync::Arc;

use self::dirty::DirtyNode;
use self::pager::Pager;
pub use self::slots::Slots;
use self::superblocks::Survey;
use crate::disk::Disk;
use crate::error::{Result, damaged};
use crate::format::extent::MetadataExtent;
use crate::format::key::{Key, Table};
use crate::format::node::{MAX_VALUE, Node, Pointer};
use crate::format::superblock::Superblock;
use crate::layout::DiskLayout;

/// Read access to the metadata, uncommitted changes included.
pub struct Tree {
    pager: Pager,
    /// The superblock as the next commit will write it, except for its generation and root.
    superblock: Superblock,
    /// The root, if anything has changed since the last commit.
    dirty_root: Option<Box<DirtyNode>>,
    edits: u64,
}

impl Tree {
    pub fn superblock(&self) -> &Superblock {
        &self.superblock
    }

    pub fn disk(&mut self) -> &mut Disk {
        &mut self.pager.disk
    }

    pub fn slots(&self) -> &Slots {
        &self.pager.slots
    }

    /// How many nodes the next commit would write.
    pub fn dirty_nodes(&self) -> u64 {
        self.pager.dirty_nodes
    }

    /// A counter that grows with each edit.
    pub fn edits(&self) -> u64 {
        self.edits
    }

    /// Reads a node of the last commit.
    pub fn node(&mut self, pointer: Pointer) -> Result<Arc<Node>> {
        self.pager.load(pointer)
    }

    /// Calls `visit` with the items in `range`, in order, until it returns false.
    pub fn scan(
        &mut self,
        range: RangeInclusive<Key>,
        mut visit: impl FnMut(Key, &[u8]) -> Result<bool>,
    ) -> Result<()> {
        if let Some(root) = &self.dirty_root {
            dirty::scan(&mut self.pager, &root.node, &root.children, &range, &mut visit)?;
        } else {
            let root = self.pager.load(self.superblock.root)?;
            dirty::scan(&mut self.pager, &root, &[], &range, &mut visit)?;
        }
        Ok(())
    }

    /// Decodes the first `limit` items in `range`.
    pub fn collect<T>(
        &mut self,
        range: RangeInclusive<Key>,
        limit: usize,
        decode: impl Fn(Key, &[u8]) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut found = Vec::new();
        if limit > 0 {
            self.scan(range, |key, value| {
                found.push(decode(key, value)?);
                Ok(found.len() < limit)
            })?;
        }
        Ok(found)
    }

    pub fn items(
        &mut self,
        range: RangeInclusive<Key>,
        limit: usize,
    ) -> Result<Vec<(Key, Vec<u8>)>> {
        self.collect(range, limit, |key, value| Ok((key, value.to_vec())))
    }

    pub fn metadata_extents(&mut self) -> Result<Vec<MetadataExtent>> {
        let within = self.superblock.layout.data();
        let decode = |key, value: &[u8]| MetadataExtent::decode(key, value, within);
        self.collect(Table::MetadataExtent.all(), usize::MAX, decode)
    }

    /// Whether `extent` holds no node, and the tree would lose at most `max_slots` without it.
    pub fn can_spare(&self, extent: MetadataExtent, max_slots: u64) -> bool {
        let (layout, slots) = (self.superblock.layout, self.slots());
        if extent.is_appended {
            let run = extent.before_footer(layout.footer);
            slots.appended.is_empty(run) && slots.share_of(run) <= max_slots
        } else {
            layout.node_blocks_in(extent.run.blocks) <= max_slots * slots.copies()
                && layout.guarded_runs(extent.run).all(|run| slots.is_free(run))
        }
    }

    pub fn keys(&mut self, range: RangeInclusive<Key>, limit: usize) -> Result<Vec<Key>> {
        self.collect(range, limit, |key, _| Ok(key))
    }
}

/// Write access to the metadata in memory. After an edit fails, the store must not be used again.
pub struct Editor {
    tree: Tree,
}

impl Editor {
    pub fn superblock_mut(&mut self) -> &mut Superblock {
        &mut self.tree.superblock
    }

    /// Records a new metadata extent, and adds its slots.
    pub fn add_extent(&mut self, extent: MetadataExtent) -> Result<()> {
        self.add_slots(extent, 0);
        self.put(extent.key(), &extent.encode())
    }

    fn add_slots(&mut self, extent: MetadataExtent, written: u64) {
        let (layout, slots) = (self.tree.superblock.layout, &mut self.tree.pager.slots);
        if extent.is_appended {
            slots.appended.add(extent.before_footer(layout.footer), written);
        } else {
            layout.guarded_runs(extent.run).for_each(|run| slots.add(run));
        }
    }

    /// Removes a metadata extent that holds no node.
    pub fn remove_extent(&mut self, extent: MetadataExtent) -> Result<()> {
        let slots = &mut self.tree.pager.slots;
        slots.appended.remove(extent.run.start);
        slots.withdraw(extent.run);
        let blank = slots.map.drop_blank(extent.run);
        blank.into_iter().try_for_each(|chunk| self.remove(Table::NodeMap.key(chunk)))?;
        self.remove(extent.key())
    }

    pub fn put(&mut self, key: Key, value: &[u8]) -> Result<()> {
        assert!(value.len() <= MAX_VALUE, "{key:?} has too large a value");
        let mut root = self.take_root()?;
        let pager = &mut self.tree.pager;
        if let Some(right) = root.put(pager, key, value)? {
            root = DirtyNode::above(pager, root, right);
            pager.dirty_nodes += 1;
        }
        self.tree.dirty_root = Some(root);
        Ok(())
    }

    pub fn remove(&mut self, key: Key) -> Result<()> {
        let mut root = self.take_root()?;
        root.remove(&mut self.tree.pager, key)?;
        root.shorten(&mut self.tree.pager)?;
        self.tree.dirty_root = Some(root);
        Ok(())
    }

    fn take_root(&mut self) -> Result<Box<DirtyNode>> {
        let tree = &mut self.tree;
        tree.edits += 1;
        if let Some(root) = tree.dirty_root.take() {
            return Ok(root);
        }
        let root = tree.pager.load(tree.superblock.root)?;
        tree.pager.make_dirty(tree.superblock.root, root)
    }
}

/// The owner of the metadata, which alone can commit it.
pub struct Store {
    editor: Editor,
    /// The superblock as it was last written.
    committed: Superblock,
    commits: u64,
    blocks_written: u64,
    /// Whether commits may take turns between two sites of the superblock.
    may_alternate: bool,
}

impl Store {
    /// Makes an empty store. Nothing is written until its first commit.
    pub fn create(disk: Disk, superblock: Superblock) -> Result<Self> {
        let mut store = Self::assemble(disk, superblock, NonZeroUsize::MIN)?;
        store.dirty_root = Some(DirtyNode::of(Node::new(0)));
        store.pager.dirty_nodes = 1;
        Ok(store)
    }

    /// Opens the store at its last commit. Call [`Self::load_slots`] before editing it.
    pub fn open(mut disk: Disk, cached_nodes: NonZeroUsize) -> Result<(Self, Survey)> {
        let survey = Survey::of(&mut disk)?;
        survey.newest.layout.check_against(&mut disk)?;
        Ok((Self::assemble(disk, survey.newest.clone(), cached_nodes)?, survey))
    }

    fn assemble(
        mut disk: Disk,
        superblock: Superblock,
        cached_nodes: NonZeroUsize,
    ) -> Result<Self> {
        let zone = disk.zones()?.first().map_or(u64::MAX, |zone| zone.run.blocks);
        let mut slots = Slots::new(superblock.node_copies(), zone);
        superblock.layout.random_runs(&mut disk)?.into_iter().for_each(|run| slots.add(run));
        let has_room = slots.blocks() >= DiskLayout::blocks_for_far_copies(slots.copies());
        if !superblock.options.far_copies {
            slots.keep_copies_together();
        } else if superblock.is_protected() && superblock.sites.len() > 1 && has_room {
            slots.promise_distance();
        }
        superblock.site_runs().for_each(|site| slots.withdraw(site));
        let pager = Pager::new(disk, slots, cached_nodes);
        let committed = superblock.clone();
        let tree = Tree { pager, superblock, dirty_root: None, edits: 0 };
        Ok(Self {
            editor: Editor { tree },
            committed,
            commits: 0,
            blocks_written: 0,
            may_alternate: false,
        })
    }

    /// Reads which blocks are free for nodes. Returns the metadata extents.
    pub fn load_slots(&mut self) -> Result<Vec<MetadataExtent>> {
        let (extents, zones) = (self.metadata_extents()?, self.disk().zones()?);
        for &extent in &extents {
            let index = zones.partition_point(|zone| zone.run.start < extent.run.start);
            let zone = zones.get(index).filter(|zone| zone.run == extent.run);
            if zone.is_none() != zones.is_empty() {
                return Err(damaged(format!("the metadata extent of {} is no zone", extent.run)));
            }
            self.add_slots(extent, zone.map_or(0, |zone| zone.written));
            if zone.is_some_and(|zone| !zone.is_writable) {
                self.pager.slots.appended.fail(extent.run.start);
            }
        }
        for (key, bits) in self.items(Table::NodeMap.all(), usize::MAX)? {
            self.pager.slots.load(key.offset, &bits)?;
        }
        Ok(extents)
    }

    /// Finishes what a power cut may have interrupted, and refuses a store that could not commit.
    pub fn start_writing(&mut self, survey: &Survey) -> Result<()> {
        let failed = self.disk().failed_conventional_zones()?;
        if self.superblock.site_runs().all(|site| failed.overlaps(&site.range())) {
            return Err(damaged(
                "every zone that holds its superblock has failed, so it can only be mounted read-only",
            ));
        }
        self.avoid_failed_zones()?;
        // If only the last mount's process died, its commit may still be in the drive's cache.
        self.disk().flush()?;
        let lost = survey.damaged.iter().filter(|_| survey.may_be_older);
        let blocks: Vec<_> = survey.behind.iter().chain(lost).copied().collect();
        superblocks::rewrite(self.disk(), &survey.newest, &blocks)?;
        self.rewind_drained_extents()
    }

    /// How many commits have been made since the store was opened.
    pub fn commits(&self) -> u64 {
        self.commits
    }

    /// How many blocks of nodes and superblocks those commits wrote.
    pub fn blocks_written(&self) -> u64 {
        self.blocks_written
    }
}

impl Deref for Editor {
    type Target = Tree;

    fn deref(&self) -> &Tree {
        &self.tree
    }
}

impl DerefMut for Editor {
    fn deref_mut(&mut self) -> &mut Tree {
        &mut self.tree
    }
}

impl Deref for Store {
    type Target = Editor;

    fn deref(&self) -> &Editor {
        &self.editor
    }
}

impl DerefMut for Store {
    fn deref_mut(&mut self) -> &mut Editor {
        &mut self.editor
    }
}
