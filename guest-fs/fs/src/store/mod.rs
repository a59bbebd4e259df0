//! An ordered map on the drive that changes only by whole commits.
//!
//! A commit writes its nodes to blocks that the last commit does not use, flushes, and then writes
//! the superblock. Whatever a power cut loses, the newest whole superblock leads to a whole tree.

mod copies;
mod pager;
mod slots;
mod tree;

use std::num::NonZeroUsize;
use std::ops::RangeInclusive;

use self::pager::Pager;
pub use self::slots::Slots;
use self::tree::Draft;
use crate::block::{BLOCK, Run};
use crate::disk::Disk;
use crate::error::{Error, Result};
use crate::format::extent::decode_run;
use crate::format::key::{Key, Table};
use crate::format::node::{LARGEST_VALUE, Node, Pointer};
use crate::format::superblock::{COPIES, SUPERBLOCKS, Superblock};
use crate::layout::DiskLayout;

pub struct Store {
    pager: Pager,
    /// As the next commit will write it, but for its generation and root.
    pub superblock: Superblock,
    /// The root, if anything has changed since the last commit.
    draft: Option<Box<Draft>>,
    edits: u64,
}

impl Store {
    /// An empty store. Its first commit is the first that the drive hears of it.
    pub fn create(disk: Disk, superblock: Superblock) -> Result<Self> {
        let mut store = Self::assemble(disk, superblock, NonZeroUsize::MIN)?;
        store.draft = Some(Draft::of(Node::new(0)));
        store.pager.drafts = 1;
        Ok(store)
    }

    /// The store as of its last commit. To change it, first [`Self::load_slots`].
    pub fn open(mut disk: Disk, cached_nodes: NonZeroUsize) -> Result<Self> {
        let superblock = newest_superblock(&mut disk)?;
        superblock.layout.check_against(&mut disk)?;
        Self::assemble(disk, superblock, cached_nodes)
    }

    fn assemble(disk: Disk, superblock: Superblock, cached_nodes: NonZeroUsize) -> Result<Self> {
        let mut pager = Pager::new(disk, cached_nodes, superblock.node_copies());
        for run in superblock.layout.home(&mut pager.disk)? {
            pager.slots.add(run);
        }
        Ok(Self { pager, superblock, draft: None, edits: 0 })
    }

    /// Learns which blocks are free for nodes. Returns the annexes.
    pub fn load_slots(&mut self) -> Result<Vec<Run>> {
        let layout = self.superblock.layout;
        let annexes = self.collect(Table::Annex.all(), usize::MAX, |key, value| {
            decode_run(key, value, layout.data())
        })?;
        for island in annexes.iter().flat_map(|&annex| layout.islands(annex)) {
            self.pager.slots.add(island);
        }
        for (key, bits) in self.items(Table::NodeMap.all(), usize::MAX)? {
            self.pager.slots.load(key.offset, &bits)?;
        }
        Ok(annexes)
    }

    pub fn disk(&mut self) -> &mut Disk {
        &mut self.pager.disk
    }

    pub fn slots(&self) -> &Slots {
        &self.pager.slots
    }

    pub fn slots_mut(&mut self) -> &mut Slots {
        &mut self.pager.slots
    }

    /// How many nodes the next commit would write.
    pub fn drafts(&self) -> u64 {
        self.pager.drafts
    }

    /// Grows with each change.
    pub fn edits(&self) -> u64 {
        self.edits
    }

    /// A node of the last commit.
    pub fn node(&mut self, pointer: Pointer) -> Result<std::sync::Arc<Node>> {
        self.pager.load(pointer)
    }

    /// Shows `visit` the items in `range`, in order, until it returns false.
    pub fn scan(
        &mut self,
        range: RangeInclusive<Key>,
        mut visit: impl FnMut(Key, &[u8]) -> Result<bool>,
    ) -> Result<()> {
        if let Some(root) = &self.draft {
            tree::scan(&mut self.pager, &root.node, &root.children, &range, &mut visit)?;
        } else {
            let root = self.pager.load(self.superblock.root)?;
            tree::scan(&mut self.pager, &root, &[], &range, &mut visit)?;
        }
        Ok(())
    }

    /// The first `most` items in `range`, decoded.
    pub fn collect<T>(
        &mut self,
        range: RangeInclusive<Key>,
        most: usize,
        decode: impl Fn(Key, &[u8]) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut found = Vec::new();
        if most > 0 {
            self.scan(range, |key, value| {
                found.push(decode(key, value)?);
                Ok(found.len() < most)
            })?;
        }
        Ok(found)
    }

    pub fn items(
        &mut self,
        range: RangeInclusive<Key>,
        most: usize,
    ) -> Result<Vec<(Key, Vec<u8>)>> {
        self.collect(range, most, |key, value| Ok((key, value.to_vec())))
    }

    pub fn keys(&mut self, range: RangeInclusive<Key>, most: usize) -> Result<Vec<Key>> {
        self.collect(range, most, |key, _| Ok(key))
    }

    fn take_root(&mut self) -> Result<Box<Draft>> {
        self.edits += 1;
        if let Some(root) = self.draft.take() {
            return Ok(root);
        }
        let root = self.pager.load(self.superblock.root)?;
        self.pager.draft(self.superblock.root, root)
    }

    /// After an error the store must not be used again.
    pub fn put(&mut self, key: Key, value: &[u8]) -> Result<()> {
        assert!(value.len() <= LARGEST_VALUE, "{key:?} has too large a value");
        let mut root = self.take_root()?;
        if let Some(right) = root.put(&mut self.pager, key, value)? {
            root = Draft::above(&self.pager, root, right);
            self.pager.drafts += 1;
        }
        self.draft = Some(root);
        Ok(())
    }

    /// After an error the store must not be used again.
    pub fn remove(&mut self, key: Key) -> Result<()> {
        let mut root = self.take_root()?;
        root.remove(&mut self.pager, key)?;
        root.shorten(&mut self.pager)?;
        self.draft = Some(root);
        Ok(())
    }

    /// Makes every change, and every earlier write to the drive, durable. Returns the blocks written.
    pub fn commit(&mut self) -> Result<u64> {
        let blocks = self.allocate_for_drafts()?;
        let root = self.take_root()?;
        let mut writer = NodeWriter { blocks: blocks.into_iter(), start: 0, bytes: Vec::new() };
        self.superblock.root = writer.write(&mut self.pager, *root)?;
        writer.send(&mut self.pager.disk)?;
        self.pager.disk.flush()?;

        self.superblock.generation += 1;
        let copies = self.superblock.encode().repeat(COPIES as usize);
        self.pager.disk.write(self.superblock.place(), &copies)?;
        self.pager.disk.flush()?;
        self.pager.slots.committed();
        Ok(std::mem::take(&mut self.pager.drafts) * self.pager.slots.copies() + COPIES)
    }

    /// The node map is in the tree, so recording a draft's block may make more drafts. That soon
    /// ends: its items keep their size, and a draft takes further changes in place.
    fn allocate_for_drafts(&mut self) -> Result<Vec<u64>> {
        self.draft = Some(self.take_root()?);
        self.pager.slots.start_commit(self.pager.drafts);
        let mut blocks = Vec::new();
        loop {
            while (blocks.len() as u64) < self.pager.drafts * self.pager.slots.copies() {
                blocks.push(self.pager.slots.allocate()?);
            }
            let Some((chunk, bits)) = self.pager.slots.next_change() else { break };
            self.put(Table::NodeMap.key(chunk), &bits)?;
        }
        blocks.sort_unstable();
        Ok(blocks)
    }
}

/// Writes drafts, children first, with one command for neighbouring blocks.
struct NodeWriter {
    blocks: std::vec::IntoIter<u64>,
    start: u64,
    bytes: Vec<u8>,
}

impl NodeWriter {
    const LARGEST_WRITE: usize = 256 * BLOCK;

    fn write(&mut self, pager: &mut Pager, draft: Draft) -> Result<Pointer> {
        let Draft { mut node, children } = draft;
        for (index, child) in children.into_iter().enumerate() {
            if let Some(child) = child {
                node.replace(index, &self.write(pager, *child)?.encode());
            }
        }
        let mut bytes = Vec::new();
        node.encode(&mut bytes);
        let blocks = self.blocks.by_ref().take(pager.slots.copies() as usize);
        let pointer = Pointer::to(blocks, crc32c::crc32c(&bytes));
        for block in pointer.blocks() {
            let follows = block == self.start + (self.bytes.len() / BLOCK) as u64;
            if !follows || self.bytes.len() >= Self::LARGEST_WRITE {
                self.send(&mut pager.disk)?;
                self.start = block;
            }
            self.bytes.extend_from_slice(&bytes);
        }
        pager.remember(pointer.block, node);
        Ok(pointer)
    }

    fn send(&mut self, disk: &mut Disk) -> Result<()> {
        if !self.bytes.is_empty() {
            disk.write(self.start, &self.bytes)?;
            self.bytes.clear();
        }
        Ok(())
    }
}

/// Each of the superblock's places, and what it holds.
pub fn read_superblocks(disk: &mut Disk) -> Result<Vec<(u64, Result<Superblock>)>> {
    let start = DiskLayout::of(disk, disk.blocks())?.start;
    let mut places = Vec::new();
    for block in start..disk.blocks().min(start + SUPERBLOCKS) {
        let mut bytes = [0; BLOCK];
        match disk.read(block, &mut bytes) {
            Err(error) if !error.is_local() => return Err(error),
            read => places.push((block, read.and_then(|()| Superblock::decode(&bytes)))),
        }
    }
    Ok(places)
}

fn newest_superblock(disk: &mut Disk) -> Result<Superblock> {
    let (mut found, mut fault) = (Vec::new(), Error::NoFilesystem);
    for (_, copy) in read_superblocks(disk)? {
        match copy {
            Ok(superblock) => found.push(superblock),
            Err(Error::NoFilesystem) => {}
            Err(newer @ Error::Newer(_)) => return Err(newer),
            Err(error) => fault = error,
        }
    }
    found.into_iter().max_by_key(|superblock| superblock.generation).ok_or(fault)
}
