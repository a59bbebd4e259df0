//! Writes a commit's dirty nodes in order of address, with one command for adjacent blocks.

use super::dirty::DirtyNode;
use super::pager::Pager;
use crate::block::{BLOCK, Run};
use crate::disk::Disk;
use crate::error::{Error, Result};
use crate::format::node::Pointer;

const MAX_WRITE: u64 = 256;

/// The dirty nodes as they will be on the drive.
pub struct EncodedTree {
    /// The pointer to each node, children first.
    pointers: Vec<Pointer>,
    /// A block for each of `pointers`.
    bytes: Vec<u8>,
}

impl EncodedTree {
    /// Gives `root` and the dirty nodes below it one of `slots` each.
    pub fn new(root: &mut DirtyNode, slots: Vec<Pointer>) -> Self {
        let mut tree = Self { bytes: Vec::with_capacity(slots.len() * BLOCK), pointers: slots };
        tree.encode(root);
        tree
    }

    fn encode(&mut self, dirty: &mut DirtyNode) -> Pointer {
        for (index, child) in dirty.children.iter_mut().enumerate() {
            if let Some(child) = child {
                dirty.node.replace(index, &self.encode(child).encode());
            }
        }
        let start = self.bytes.len();
        dirty.node.encode(&mut self.bytes);
        let pointer = &mut self.pointers[start / BLOCK];
        pointer.checksum = crc32c::crc32c(&self.bytes[start..]);
        *pointer
    }

    pub fn blocks(&self) -> impl Iterator<Item = u64> {
        self.pointers.iter().flat_map(|pointer| pointer.blocks())
    }

    /// Returns the writes that the drive refused. It goes on after those, so that every zone that
    /// works has its write pointer where the allocator expects it.
    pub fn write(&self, disk: &mut Disk) -> Result<Vec<(Run, Error)>> {
        let nodes = self.pointers.iter().zip(self.bytes.chunks(BLOCK));
        let mut copies: Vec<_> =
            nodes.flat_map(|(pointer, node)| pointer.blocks().map(move |it| (it, node))).collect();
        copies.sort_unstable_by_key(|&(block, _)| block);
        let (mut copies, mut refused) = (copies.into_iter().peekable(), Vec::new());
        while let Some((start, node)) = copies.next() {
            let (mut run, mut bytes) = (Run::new(start, 1), node.to_vec());
            while let Some((_, node)) =
                copies.next_if(|&(block, _)| run.blocks < MAX_WRITE && disk.continues(run, block))
            {
                bytes.extend_from_slice(node);
                run.blocks += 1;
            }
            match disk.write(start, &bytes) {
                Err(error) if error.is_local() => refused.push((run, error)),
                written => written?,
            }
        }
        Ok(refused)
    }

    /// Moves the nodes, which have been written, into the cache. Returns the pointer to `root`.
    pub fn into_cache(self, pager: &mut Pager, root: DirtyNode) -> Pointer {
        cache(pager, root, &mut self.pointers.into_iter())
    }
}

fn cache(
    pager: &mut Pager,
    dirty: DirtyNode,
    pointers: &mut std::vec::IntoIter<Pointer>,
) -> Pointer {
    for child in dirty.children.into_iter().flatten() {
        cache(pager, *child, pointers);
    }
    let pointer = pointers.next().expect("each dirty node was given a slot");
    pager.cache(pointer.block, dirty.node);
    pointer
}
