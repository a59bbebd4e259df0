//! Checks every copy of every tree node.

use super::Tree;
use crate::block::BLOCK;
use crate::error::Result;
use crate::format::key::Key;
use crate::format::node::Pointer;

#[derive(Default)]
pub struct BadNodes {
    /// For each node that has a bad copy, a key below it. Rewriting that key rewrites the node.
    pub degraded: Vec<Key>,
    /// How many nodes have no good copy.
    pub lost: u64,
}

/// Checks the nodes of the last commit.
pub fn check(tree: &mut Tree) -> Result<BadNodes> {
    let (root, mut found) = (tree.superblock().root, BadNodes::default());
    check_below(tree, root, u8::MAX, &mut found).map(|_| found)
}

/// Returns a key below the node, if one can be read.
fn check_below(
    tree: &mut Tree,
    pointer: Pointer,
    parent_level: u8,
    found: &mut BadNodes,
) -> Result<Option<Key>> {
    let node = match tree.node(pointer) {
        Ok(node) if node.level < parent_level => node,
        Err(error) if !error.is_local() => return Err(error),
        _ => {
            found.lost += 1;
            return Ok(None);
        }
    };
    let mut key = node.keys().first().copied().filter(|_| node.level == 0);
    for index in (0..node.keys().len()).filter(|_| node.level > 0) {
        key = key.or(check_below(tree, node.pointer(index)?, node.level, found)?);
    }
    for block in pointer.blocks() {
        let mut bytes = [0; BLOCK];
        let missing = tree.disk().read_with_retries(block, &mut bytes)?;
        if !missing.is_empty() || crc32c::crc32c(&bytes) != pointer.checksum {
            found.degraded.extend(key);
            break;
        }
    }
    Ok(key)
}
