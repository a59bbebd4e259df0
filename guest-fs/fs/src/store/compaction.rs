//! Moves nodes out of appended extents, so that those can be written again from their start.

use rangemap::RangeSet;

use super::{Store, Tree};
use crate::block::Run;
use crate::error::Result;
use crate::format::key::Key;
use crate::format::node::{Node, Pointer};

/// One commit moves at most this many nodes, which bounds the memory that they take.
const NODES_PER_COMMIT: u64 = 2048;
/// The nodes that one more move and the node map may add to a commit, apart from the map's leaves.
const COMMIT_OVERHEAD: u64 = 16;

/// A node: a key that leads to it, and its level.
type Path = (Key, u8);

impl Store {
    /// Tries to free `wanted` slots, in commits of its own. Call it when nothing is dirty. Returns
    /// whether there was anything to move.
    pub fn compact(&mut self, wanted: u64) -> Result<bool> {
        let slots = self.slots();
        let budget = slots.free_blocks().saturating_sub(self.overhead() * slots.copies());
        let victims = slots.appended.victims(wanted * slots.copies(), budget);
        self.evacuate(&victims).map(|()| !victims.is_empty())
    }

    /// Moves all nodes out of `extents`, as far as there are blocks for them. Call it when nothing
    /// is dirty.
    pub fn evacuate(&mut self, extents: &[Run]) -> Result<()> {
        if extents.is_empty() {
            return Ok(());
        }
        tracing::debug!(extents = extents.len(), "moving tree nodes out of metadata extents");
        extents.iter().for_each(|extent| self.pager.slots.appended.close(extent.start));
        let victims: RangeSet<_> = extents.iter().map(|extent| extent.range()).collect();
        loop {
            let (root, mut paths) = (self.superblock.root, Vec::new());
            let top = self.node(root)?;
            find_nodes(self, &top, &victims, &mut paths)?;
            paths.extend(lies_in(root, &victims).then_some((Key::default(), top.level)));
            let is_last = (paths.len() as u64) < NODES_PER_COMMIT;
            for (key, level) in paths {
                let blocks = (self.dirty_nodes() + self.overhead()) * self.slots().copies();
                if self.slots().free_blocks() < blocks {
                    return if self.dirty_nodes() > 0 { self.commit() } else { Ok(()) };
                }
                let mut root = self.take_root()?;
                root.touch(&mut self.pager, key, level)?;
                self.dirty_root = Some(root);
            }
            if self.dirty_nodes() > 0 {
                self.commit()?;
            }
            if is_last {
                return Ok(());
            }
        }
    }

    fn overhead(&self) -> u64 {
        COMMIT_OVERHEAD + self.slots().chunks() / 4
    }
}

fn lies_in(pointer: Pointer, victims: &RangeSet<u64>) -> bool {
    pointer.blocks().any(|block| victims.contains(&block))
}

/// Finds nodes below `parent` that have a copy in `victims`. It reads no other leaves.
fn find_nodes(
    tree: &mut Tree,
    parent: &Node,
    victims: &RangeSet<u64>,
    paths: &mut Vec<Path>,
) -> Result<()> {
    for (index, &key) in parent.keys().iter().enumerate().filter(|_| parent.level > 0) {
        let pointer = parent.pointer(index)?;
        let is_inside = lies_in(pointer, victims);
        if paths.len() as u64 >= NODES_PER_COMMIT || (parent.level == 1 && !is_inside) {
            continue;
        }
        match tree.pager.load_child(parent, index) {
            Ok(child) => {
                paths.extend(is_inside.then_some((key, child.level)));
                find_nodes(tree, &child, victims, paths)?;
            }
            // A node that is lost cannot move, so its extents will never be empty.
            Err(error) if error.is_local() => {
                pointer.blocks().for_each(|block| _ = tree.pager.slots.appended.fail(block));
            }
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
