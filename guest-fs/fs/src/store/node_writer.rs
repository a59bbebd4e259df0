//! Writes a commit's dirty nodes, children first, with one command for adjacent blocks.

use super::dirty::DirtyNode;
use super::pager::Pager;
use crate::block::BLOCK;
use crate::disk::Disk;
use crate::error::Result;
use crate::format::node::Pointer;

const MAX_WRITE_BYTES: usize = 256 * BLOCK;

/// Writes `root` and the dirty nodes below it to `blocks`. Returns the pointer to the root.
pub fn write_tree(pager: &mut Pager, root: DirtyNode, blocks: Vec<u64>) -> Result<Pointer> {
    let mut writer = NodeWriter { blocks: blocks.into_iter(), start: 0, bytes: Vec::new() };
    let pointer = writer.write(pager, root)?;
    writer.send(&mut pager.disk).map(|()| pointer)
}

struct NodeWriter {
    blocks: std::vec::IntoIter<u64>,
    /// The block at which `bytes`, the nodes that are not yet sent, belong.
    start: u64,
    bytes: Vec<u8>,
}

impl NodeWriter {
    fn write(&mut self, pager: &mut Pager, dirty: DirtyNode) -> Result<Pointer> {
        let DirtyNode { mut node, children } = dirty;
        for (index, child) in children.into_iter().enumerate() {
            if let Some(child) = child {
                node.replace(index, &self.write(pager, *child)?.encode());
            }
        }
        let mut bytes = Vec::with_capacity(BLOCK);
        node.encode(&mut bytes);
        let blocks = self.blocks.by_ref().take(pager.slots.copies() as usize);
        let pointer = Pointer::to(blocks, crc32c::crc32c(&bytes));
        for block in pointer.blocks() {
            let follows = block == self.start + (self.bytes.len() / BLOCK) as u64;
            if !follows || self.bytes.len() >= MAX_WRITE_BYTES {
                self.send(&mut pager.disk)?;
                self.start = block;
            }
            self.bytes.extend_from_slice(&bytes);
        }
        pager.cache(pointer.block, node);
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
