//! One block of the tree: sorted items, whose values in an inner node are pointers to children.

use super::codec::{Reader, number_size, put_number};
use super::extent::omitted_bytes;
use super::key::Key;
use crate::block::BLOCK;
use crate::error::Result;

const MAGIC: u8 = b'N';
const HEADER: usize = 4;
/// Values are small enough that an overfull node always splits into two that fit.
pub const MAX_VALUE: usize = 1024;
/// This is far above the height of any tree that fits a drive. It bounds recursion.
const MAX_LEVEL: u8 = 16;

/// This many copies are enough for a drive on which one sector in ten fails.
pub const MAX_COPIES: u64 = 6;

/// Where a node is, and what it must hold. A lost or misdirected write thus never goes unseen.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Pointer {
    pub block: u64,
    /// The blocks of its other copies, padded with zeros. Block 0 never holds a node.
    pub copies: [u64; MAX_COPIES as usize - 1],
    pub checksum: u32,
}

impl Pointer {
    pub fn to(mut blocks: impl Iterator<Item = u64>, checksum: u32) -> Self {
        let mut next = || blocks.next().unwrap_or(0);
        Self { block: next(), copies: std::array::from_fn(|_| next()), checksum }
    }

    /// Makes a placeholder as large as a real pointer, so that filling it in never splits a node.
    pub fn blank(copies: u64) -> Self {
        Self::to((0..copies).map(|_| u64::MAX), 0)
    }

    pub fn blocks(self) -> impl Iterator<Item = u64> {
        std::iter::once(self.block).chain(self.copies.into_iter().take_while(|&block| block != 0))
    }

    pub fn encode(self) -> Vec<u8> {
        let blocks = self.blocks().flat_map(u64::to_le_bytes);
        self.checksum.to_le_bytes().into_iter().chain(blocks).collect()
    }

    /// Consumes all that is left in `reader`.
    pub fn decode(reader: &mut Reader<'_>) -> Result<Self> {
        let checksum = reader.word()?;
        let (blocks, rest) = reader.rest().as_chunks();
        reader.require(rest.is_empty() && (1..=MAX_COPIES).contains(&(blocks.len() as u64)))?;
        Ok(Self::to(blocks.iter().copied().map(u64::from_le_bytes), checksum))
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Node {
    /// The height above the leaves, which are at level 0.
    pub level: u8,
    keys: Vec<Key>,
    /// Where each item's value ends in `values`.
    ends: Vec<u16>,
    values: Vec<u8>,
    item_bytes: usize,
}

impl Node {
    pub fn new(level: u8) -> Self {
        Self { level, ..Self::default() }
    }

    pub fn keys(&self) -> &[Key] {
        &self.keys
    }

    /// The node's size in bytes without the padding, but with the checksums that it omits.
    pub fn size(&self) -> usize {
        HEADER + self.item_bytes
    }

    fn item_size(&self, key: Key, value: &[u8]) -> usize {
        let length = value.len() + if self.level == 0 { omitted_bytes(key, value) } else { 0 };
        key.size() + number_size(length as u64) + length
    }

    fn start_of(&self, index: usize) -> usize {
        index.checked_sub(1).map_or(0, |previous| self.ends[previous].into())
    }

    pub fn value(&self, index: usize) -> &[u8] {
        &self.values[self.start_of(index)..self.ends[index].into()]
    }

    pub fn items(&self) -> impl Iterator<Item = (Key, &[u8])> {
        self.keys.iter().enumerate().map(|(index, &key)| (key, self.value(index)))
    }

    pub fn pointer(&self, index: usize) -> Result<Pointer> {
        Pointer::decode(&mut Reader::new(self.value(index), "a pointer to a tree node"))
    }

    /// The child of an inner node that would hold `key`.
    pub fn child_for(&self, key: Key) -> usize {
        self.keys[1..].partition_point(|&bound| bound <= key)
    }

    /// Makes the first child of an inner node cover `key`, if no child does.
    pub fn lower_bound_to(&mut self, key: Key) {
        if key < self.keys[0] {
            self.item_bytes = self.item_bytes + key.size() - self.keys[0].size();
            self.keys[0] = key;
        }
    }

    pub fn push(&mut self, key: Key, value: &[u8]) {
        self.values.extend_from_slice(value);
        self.keys.push(key);
        self.ends.push(self.values.len() as u16);
        self.item_bytes += self.item_size(key, value);
    }

    pub fn insert(&mut self, index: usize, key: Key, value: &[u8]) {
        let (start, old_end) = (self.start_of(index), self.values.len());
        self.values.extend_from_slice(value);
        self.values.copy_within(start..old_end, start + value.len());
        self.values[start..start + value.len()].copy_from_slice(value);
        self.keys.insert(index, key);
        self.ends.insert(index, start as u16);
        for end in &mut self.ends[index..] {
            *end += value.len() as u16;
        }
        self.item_bytes += self.item_size(key, value);
    }

    pub fn remove(&mut self, index: usize) {
        self.item_bytes -= self.item_size(self.keys[index], self.value(index));
        let length = self.values.drain(self.start_of(index)..self.ends[index].into()).len();
        self.keys.remove(index);
        self.ends.remove(index);
        for end in &mut self.ends[index..] {
            *end -= length as u16;
        }
    }

    pub fn replace(&mut self, index: usize, value: &[u8]) {
        let span = self.start_of(index)..usize::from(self.ends[index]);
        if span.len() == value.len() {
            let key = self.keys[index];
            self.item_bytes += self.item_size(key, value);
            self.item_bytes -= self.item_size(key, self.value(index));
            self.values[span].copy_from_slice(value);
        } else {
            let key = self.keys[index];
            self.remove(index);
            self.insert(index, key, value);
        }
    }

    /// Keeps the items that fit in `bytes`, and returns the rest.
    pub fn split(&mut self, bytes: usize) -> Self {
        let (mut kept, mut size) = (0, HEADER);
        for (key, value) in self.items() {
            let next = size + self.item_size(key, value);
            if next > bytes {
                break;
            }
            (kept, size) = (kept + 1, next);
        }
        let start = self.start_of(kept);
        let mut right = Self::new(self.level);
        // It is about to fill up again, and would be moved several times on the way.
        right.keys.reserve(self.keys.len());
        right.ends.reserve(self.keys.len());
        right.values.reserve(self.values.len());
        right.keys.extend(self.keys.drain(kept..));
        right.ends.extend(self.ends.drain(kept..).map(|end| end - start as u16));
        right.values.extend(self.values.drain(start..));
        right.item_bytes = self.size() - size;
        self.item_bytes = size - HEADER;
        right
    }

    /// Appends one block to `bytes`.
    pub fn encode(&self, bytes: &mut Vec<u8>) {
        assert!(self.size() <= BLOCK, "an overfull node was not split");
        let end = bytes.len() + BLOCK;
        bytes.extend([MAGIC, self.level]);
        bytes.extend((self.keys.len() as u16).to_le_bytes());
        for (key, value) in self.items() {
            key.encode(bytes);
            put_number(bytes, value.len() as u64);
            bytes.extend_from_slice(value);
        }
        bytes.resize(end, 0);
    }

    /// Whether `block` is exactly what a node with items encodes to, which other data never is.
    pub fn is_encoded_in(block: &[u8]) -> bool {
        Self::decode(block).is_ok_and(|node| {
            let mut again = Vec::new();
            node.encode(&mut again);
            node.keys.len() > 1 && again == block
        })
    }

    pub fn decode(block: &[u8]) -> Result<Self> {
        let mut reader = Reader::new(block, "a tree node");
        let (magic, level) = (reader.byte()?, reader.byte()?);
        let count = u16::from_le_bytes(reader.array()?);
        reader.require(magic == MAGIC && level <= MAX_LEVEL && (level == 0 || count > 0))?;
        let mut node = Self::new(level);
        // Every item takes at least four bytes.
        let items = usize::from(count).min(BLOCK / 4);
        node.keys.reserve(items);
        node.ends.reserve(items);
        node.values.reserve(items * 16);
        for _ in 0..count {
            let key = Key::decode(&mut reader)?;
            let length = reader.narrow()?;
            let in_order = node.keys.last().is_none_or(|&last| last < key);
            reader.require(in_order && length <= MAX_VALUE)?;
            node.push(key, reader.bytes(length)?);
        }
        reader.require(node.size() <= BLOCK).map(|()| node)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_matches_the_format_document() {
        let mut node = Node::new(1);
        let pointer = Pointer::to([0x102].into_iter(), 0xaabb_ccdd);
        node.push(Key { object: 300, kind: 5, offset: 7 }, &pointer.encode());
        let mut block = Vec::new();
        node.encode(&mut block);
        let item = [0xac, 2, 5, 7, 12, 0xdd, 0xcc, 0xbb, 0xaa, 2, 1, 0, 0, 0, 0, 0, 0];
        assert_eq!(block[..21], [&[b'N', 1, 1, 0][..], &item].concat());
        assert_eq!(Node::decode(&block).unwrap(), node);
    }

    #[test]
    fn keys_out_of_order_are_malformed() {
        assert!(Node::decode(&[b'N', 0, 2, 0, 1, 1, 0, 0, 2, 1, 0, 0]).is_ok());
        assert!(Node::decode(&[b'N', 0, 2, 0, 2, 1, 0, 0, 1, 1, 0, 0]).is_err());
    }
}
