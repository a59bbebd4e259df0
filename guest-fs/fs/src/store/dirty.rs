//! The copy-on-write B+ tree's algorithms. A node that has changed since the last commit is dirty,
//! and exists only in memory.

use std::ops::RangeInclusive;

use super::pager::Pager;
use crate::block::BLOCK;
use crate::error::Result;
use crate::format::key::Key;
use crate::format::node::{MAX_VALUE, Node, Pointer};

/// A node below this size is merged with a neighbour, if the two leave some room to grow.
const MERGE_BELOW: usize = BLOCK / 4;
const MAX_MERGED: usize = BLOCK * 7 / 8;

/// Receives an item, and returns whether the scan should go on.
pub type Visitor<'a> = dyn FnMut(Key, &[u8]) -> Result<bool> + 'a;

pub struct DirtyNode {
    pub node: Node,
    /// For each item of an inner node, the dirty child that supersedes its pointer, if there is
    /// one. It is empty in a leaf.
    pub children: Vec<Option<Box<DirtyNode>>>,
}

impl DirtyNode {
    pub fn of(node: Node) -> Box<Self> {
        let children = if node.level == 0 { &[] } else { node.keys() };
        Box::new(Self { children: children.iter().map(|_| None).collect(), node })
    }

    /// Makes a new root above the two halves of the old one.
    pub fn above(pager: &Pager, left: Box<Self>, right: Box<Self>) -> Box<Self> {
        let mut root = Self::of(Node::new(left.node.level + 1));
        root.adopt(pager, 0, Key::default(), left);
        root.adopt(pager, 1, right.node.keys()[0], right);
        root
    }

    fn adopt(&mut self, pager: &Pager, index: usize, bound: Key, child: Box<Self>) {
        self.node.insert(index, bound, &Pointer::blank(pager.slots.copies()).encode());
        self.children.insert(index, Some(child));
    }

    fn take_child(&mut self, pager: &mut Pager, index: usize) -> Result<Box<Self>> {
        if let Some(child) = self.children[index].take() {
            return Ok(child);
        }
        let child = pager.load_child(&self.node, index)?;
        pager.make_dirty(self.node.pointer(index)?, child)
    }

    fn child(&mut self, pager: &mut Pager, index: usize) -> Result<&mut Self> {
        let child = self.take_child(pager, index)?;
        Ok(self.children[index].insert(child))
    }

    /// Makes the node of `level` that `key` leads to dirty, without changing it.
    pub fn touch(&mut self, pager: &mut Pager, key: Key, level: u8) -> Result<()> {
        if self.node.level <= level {
            return Ok(());
        }
        let index = self.node.child_for(key);
        self.child(pager, index)?.touch(pager, key, level)
    }

    /// Returns the new right half if the node had to split.
    pub fn put(&mut self, pager: &mut Pager, key: Key, value: &[u8]) -> Result<Option<Box<Self>>> {
        let index = if self.node.level == 0 {
            let found = self.node.keys().binary_search(&key);
            match found {
                Ok(index) => self.node.replace(index, value),
                Err(index) => self.node.insert(index, key, value),
            }
            found.unwrap_or_else(|index| index)
        } else {
            self.node.lower_bound_to(key);
            let index = self.node.child_for(key);
            if let Some(right) = self.child(pager, index)?.put(pager, key, value)? {
                self.adopt(pager, index + 1, right.node.keys()[0], right);
            }
            index + 1
        };
        if self.node.size() <= BLOCK {
            return Ok(None);
        }
        // If keys arrive in order, the left half will get no more of them, so it is left fuller.
        let in_order = index + 1 >= self.node.keys().len();
        // Two items of the maximum size just fail to fit half a node. Without the extra allowance,
        // each piece of a long value would end up in a node of its own.
        let half = (self.node.size() + if value.len() == MAX_VALUE { value.len() } else { 0 }) / 2;
        let node = self.node.split(if in_order { BLOCK * 3 / 4 } else { half });
        let children = self.children.split_off(self.children.len().min(self.node.keys().len()));
        pager.dirty_nodes += 1;
        Ok(Some(Box::new(Self { node, children })))
    }

    pub fn remove(&mut self, pager: &mut Pager, key: Key) -> Result<()> {
        if self.node.level == 0 {
            if let Ok(index) = self.node.keys().binary_search(&key) {
                self.node.remove(index);
            }
            return Ok(());
        }
        let index = self.node.child_for(key);
        let child = self.child(pager, index)?;
        child.remove(pager, key)?;
        let (size, is_empty) = (child.node.size(), child.node.keys().is_empty());
        if is_empty {
            self.drop_child(pager, index);
        } else if size < MERGE_BELOW {
            self.merge_around(pager, index, size)?;
        }
        Ok(())
    }

    fn drop_child(&mut self, pager: &mut Pager, index: usize) {
        self.node.remove(index);
        self.children.remove(index);
        pager.dirty_nodes -= 1;
    }

    fn merge_around(&mut self, pager: &mut Pager, index: usize, size: usize) -> Result<()> {
        let count = self.children.len();
        for neighbour in [index.wrapping_sub(1), index + 1].into_iter().filter(|&at| at < count) {
            let neighbour_size = match &self.children[neighbour] {
                Some(child) => child.node.size(),
                None => pager.load_child(&self.node, neighbour)?.size(),
            };
            if size + neighbour_size <= MAX_MERGED {
                let at = index.min(neighbour);
                let right = self.take_child(pager, at + 1)?;
                let left = self.child(pager, at)?;
                for (key, value) in right.node.items() {
                    left.node.push(key, value);
                }
                left.children.extend(right.children);
                self.drop_child(pager, at + 1);
                break;
            }
        }
        Ok(())
    }

    /// Reduces the height of the tree while its root has one child or none.
    pub fn shorten(&mut self, pager: &mut Pager) -> Result<()> {
        while self.node.level > 0 && self.children.len() == 1 {
            *self = *self.take_child(pager, 0)?;
            pager.dirty_nodes -= 1;
        }
        if self.children.is_empty() {
            self.node.level = 0;
        }
        Ok(())
    }
}

/// Calls `visit` with the items in `range` below `node`, in order. Returns whether to go on.
pub fn scan(
    pager: &mut Pager,
    node: &Node,
    dirty: &[Option<Box<DirtyNode>>],
    range: &RangeInclusive<Key>,
    visit: &mut Visitor<'_>,
) -> Result<bool> {
    let keys = node.keys();
    let first = match node.level {
        0 => keys.partition_point(|key| key < range.start()),
        _ => node.child_for(*range.start()),
    };
    for (index, key) in keys.iter().enumerate().skip(first) {
        let more = if key > range.end() {
            false
        } else if node.level == 0 {
            visit(*key, node.value(index))?
        } else if let Some(Some(child)) = dirty.get(index) {
            scan(pager, &child.node, &child.children, range, visit)?
        } else {
            let child = pager.load_child(node, index)?;
            scan(pager, &child, &[], range, visit)?
        };
        if !more {
            return Ok(false);
        }
    }
    Ok(true)
}
