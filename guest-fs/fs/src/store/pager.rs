//! Reads, checks and caches the nodes of the last commit.

use std::num::NonZeroUsize;
use std::sync::Arc;

use lru::LruCache;

use super::slots::Slots;
use super::tree::Draft;
use crate::block::BLOCK;
use crate::disk::Disk;
use crate::error::{Result, damaged};
use crate::format::node::{Node, Pointer};

pub struct Pager {
    pub disk: Disk,
    pub slots: Slots,
    /// The nodes that the next commit has to write.
    pub drafts: u64,
    cache: LruCache<u64, Arc<Node>>,
}

impl Pager {
    pub fn new(disk: Disk, cached_nodes: NonZeroUsize) -> Self {
        Self { disk, slots: Slots::default(), drafts: 0, cache: LruCache::sparse(cached_nodes) }
    }

    pub fn load(&mut self, pointer: Pointer) -> Result<Arc<Node>> {
        let Pointer { block, checksum } = pointer;
        if let Some(node) = self.cache.get(&block) {
            return Ok(Arc::clone(node));
        }
        let mut bytes = [0; BLOCK];
        self.disk.read(block, &mut bytes)?;
        if crc32c::crc32c(&bytes) != checksum {
            return Err(damaged(format!("the tree node in block {block} fails its checksum")));
        }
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

    /// Makes a copy to change of the `node` that is stored in `block`.
    pub fn draft(&mut self, block: u64, node: Arc<Node>) -> Result<Box<Draft>> {
        self.slots.release(block)?;
        self.cache.pop(&block);
        self.drafts += 1;
        Ok(Draft::of(Arc::unwrap_or_clone(node)))
    }

    pub fn remember(&mut self, block: u64, node: Node) {
        self.cache.put(block, Arc::new(node));
    }
}
