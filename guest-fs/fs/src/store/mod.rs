//! The metadata store: an ordered map on the drive that changes only by whole commits.
//!
//! A commit writes its nodes to blocks that the last commit does not use, flushes, and then writes
//! the superblock. Whatever a power cut loses, the newest valid superblock leads to a whole tree.
//!
//! Three types give three levels of access, and each dereferences to the one before. A [`Tree`]
//! can be read, an [`Editor`] can also be changed, and only the [`Store`] can commit. A function's
//! signature therefore shows what it can do.

pub mod copies;
mod dirty;
mod node_writer;
mod pager;
mod slots;
mod superblocks;

use std::num::NonZeroUsize;
use std::ops::{Deref, DerefMut, RangeInclusive};
use std::sync::Arc;

use self::dirty::DirtyNode;
use self::pager::Pager;
pub use self::slots::Slots;
pub use self::superblocks::read_superblocks;
use crate::block::Run;
use crate::disk::Disk;
use crate::error::Result;
use crate::format::extent::decode_run;
use crate::format::key::{Key, Table};
use crate::format::node::{MAX_VALUE, Node, Pointer};
use crate::format::superblock::{COPIES, Superblock, VERSION};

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

    pub fn slots_mut(&mut self) -> &mut Slots {
        &mut self.tree.pager.slots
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
    commits: u64,
    blocks_written: u64,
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
    pub fn open(mut disk: Disk, cached_nodes: NonZeroUsize) -> Result<Self> {
        let superblock = superblocks::newest(&mut disk)?;
        superblock.layout.check_against(&mut disk)?;
        Self::assemble(disk, superblock, cached_nodes)
    }

    fn assemble(disk: Disk, superblock: Superblock, cached_nodes: NonZeroUsize) -> Result<Self> {
        let mut pager = Pager::new(disk, cached_nodes, superblock.node_copies());
        for run in superblock.layout.initial_node_runs(&mut pager.disk)? {
            pager.slots.add(run);
        }
        let tree = Tree { pager, superblock, dirty_root: None, edits: 0 };
        Ok(Self { editor: Editor { tree }, commits: 0, blocks_written: 0 })
    }

    /// Reads which blocks are free for nodes. Returns the metadata extents.
    pub fn load_slots(&mut self) -> Result<Vec<Run>> {
        let layout = self.superblock.layout;
        let extents = self.collect(Table::MetadataExtent.all(), usize::MAX, |key, value| {
            decode_run(key, value, layout.data())
        })?;
        for run in extents.iter().flat_map(|&extent| layout.guarded_runs(extent)) {
            self.pager.slots.add(run);
        }
        for (key, bits) in self.items(Table::NodeMap.all(), usize::MAX)? {
            self.pager.slots.load(key.offset, &bits)?;
        }
        Ok(extents)
    }

    /// How many commits have been made since the store was opened.
    pub fn commits(&self) -> u64 {
        self.commits
    }

    /// How many blocks of nodes and superblocks those commits wrote.
    pub fn blocks_written(&self) -> u64 {
        self.blocks_written
    }

    /// Makes every edit, and every earlier write to the drive, durable.
    pub fn commit(&mut self) -> Result<()> {
        let blocks = self.allocate_for_dirty_nodes()?;
        let root = self.take_root()?;
        let Tree { pager, superblock, .. } = &mut self.editor.tree;
        superblock.root = node_writer::write_tree(pager, *root, blocks)?;
        pager.disk.flush()?;

        superblock.generation += 1;
        superblock.version = VERSION;
        pager.disk.write(superblock.place(), &superblock.encode().repeat(COPIES as usize))?;
        pager.disk.flush()?;
        let freed = pager.slots.committed();
        // Old nodes would otherwise take most of the emulator's memory.
        if superblock.is_dataless {
            pager.disk.forget(freed.into_iter())?;
        }
        let nodes = std::mem::take(&mut pager.dirty_nodes);
        tracing::debug!(generation = superblock.generation, nodes, "committed");
        self.blocks_written += nodes * pager.slots.copies() + COPIES;
        self.commits += 1;
        Ok(())
    }

    /// The node map is itself in the tree, so recording a node's block may dirty more nodes. That
    /// soon ends, because the map's items keep their size and a dirty node is changed in place.
    fn allocate_for_dirty_nodes(&mut self) -> Result<Vec<u64>> {
        self.dirty_root = Some(self.take_root()?);
        let nodes = self.dirty_nodes();
        self.pager.slots.start_commit(nodes);
        let mut blocks = Vec::new();
        loop {
            while (blocks.len() as u64) < self.dirty_nodes() * self.slots().copies() {
                blocks.push(self.pager.slots.allocate()?);
            }
            let Some((chunk, bits)) = self.pager.slots.next_change() else { break };
            self.put(Table::NodeMap.key(chunk), &bits)?;
        }
        blocks.sort_unstable();
        Ok(blocks)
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
