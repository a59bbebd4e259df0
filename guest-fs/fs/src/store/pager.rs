//! Reads, checks and caches the nodes of the last commit.

use std::num::NonZeroUsize;
use std::sync::Arc;

use lru::LruCache;

use super::dirty::DirtyNode;
use super::slots::Slots;
use crate::block::{BLOCK, Block};
use crate::disk::Disk;
use crate::error::{Result, damaged};
use crate::format::node::{Node, Pointer};

pub struct Pager {
    pub disk: Disk,
    pub slots: Slots,
    /// How many nodes the next commit has to write.
    pub dirty_nodes: u64,
    cache: LruCache<u64, Arc<Node>>,
}

impl Pager {
    pub fn new(disk: Disk, slots: Slots, cached_nodes: NonZeroUsize) -> Self {
        Self { disk, slots, dirty_nodes: 0, cache: LruCache::sparse(cached_nodes) }
    }

    /// Tries each copy in one pass, before it waits for the drive's retries.
    fn read(&mut self, pointer: Pointer) -> Result<Block> {
        let mut bytes = [0; BLOCK];
        let is_right = |bytes: &Block| crc32c::crc32c(bytes) == pointer.checksum;
        for block in pointer.blocks().filter(|_| self.slots.copies() > 1) {
            if self.disk.read_once(block, &mut bytes)?.is_empty() && is_right(&bytes) {
                return Ok(bytes);
            }
        }
        let mut fault =
            damaged(format!("the tree node in block {} fails its checksum", pointer.block));
        for block in pointer.blocks() {
            match self.disk.read(block, &mut bytes) {
                Ok(()) if is_right(&bytes) => return Ok(bytes),
                Ok(()) => {}
                Err(error) if error.is_local() => fault = error,
                Err(error) => return Err(error),
            }
        }
        Err(fault)
    }

    pub fn load(&mut self, pointer: Pointer) -> Result<Arc<Node>> {
        let block = pointer.block;
        if let Some(node) = self.cache.get(&block) {
            return Ok(Arc::clone(node));
        }
        let bytes = self.read(pointer)?;
        let node = Arc::new(Node::decode(&bytes)?);
        self.cache.put(block, Arc::clone(&node));
        Ok(node)
    }

    pub fn load_child(&mut self, parent: &Node, index: usize) -> Result<Arc<Node>> {
        let pointer = parent.pointer(index)?;
        let child = self.load(pointer)?;
        if child.level + 1 != parent.level {
            return Err(damaged(format!(
                "the node in block {} has the wrong level",
                pointer.block
            )));
        }
        Ok(child)
    }

    /// Turns the `node` at `pointer` into a dirty copy. The next commit frees its old blocks.
    pub fn make_dirty(&mut self, pointer: Pointer, node: Arc<Node>) -> Result<Box<DirtyNode>> {
        pointer.blocks().try_for_each(|block| self.slots.release(block))?;
        self.cache.pop(&pointer.block);
        self.dirty_nodes += 1;
        Ok(DirtyNode::of(Arc::unwrap_or_clone(node)))
    }

    pub fn cache(&mut self, block: u64, node: Node) {
        self.cache.put(block, Arc::new(node));
    }
}
