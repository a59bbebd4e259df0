//! Writes the binary indexes that libkmod reads, such as `modules.dep.bin`.
//!
//! An index is a radix tree with big-endian numbers. A node holds, in this order and each only if
//! a flag in the pointer to it says so: a prefix, the pointers to its children, and its values.

const MAGIC: u32 = 0xb007_f457;
const VERSION: u32 = 0x0002_0001;
const HAS_PREFIX: u32 = 1 << 31;
const HAS_VALUES: u32 = 1 << 30;
const HAS_CHILDREN: u32 = 1 << 29;
const ROOT_POINTER: usize = 8;

/// A key may have several values, which keep their order.
pub(crate) fn index(entries: impl Iterator<Item = (String, String)>) -> Vec<u8> {
    // A node has room for only 128 different children.
    let mut entries: Vec<_> = entries.filter(|(key, _)| key.is_ascii()).collect();
    entries.sort_by(|a, b| a.0.cmp(&b.0));
    let mut file = [MAGIC, VERSION, 0].map(u32::to_be_bytes).concat();
    let root = write_node(&mut file, &entries, 0);
    file[ROOT_POINTER..][..4].copy_from_slice(&root.to_be_bytes());
    file
}

/// Writes the tree of sorted `entries`, whose keys agree in their first `depth` bytes, and returns
/// the pointer to it.
fn write_node(file: &mut Vec<u8>, entries: &[(String, String)], depth: usize) -> u32 {
    let (Some((first, _)), Some((last, _))) = (entries.first(), entries.last()) else {
        return file.len() as u32;
    };
    let end = first.bytes().zip(last.bytes()).take_while(|(a, b)| a == b).count();
    let (own, longer) = entries.split_at(entries.partition_point(|(key, _)| key.len() == end));
    let branch = |entry: &(String, String)| entry.0.as_bytes()[end];
    let children: Vec<_> = longer
        .chunk_by(|a, b| branch(a) == branch(b))
        .map(|group| (branch(&group[0]), write_node(file, group, end + 1)))
        .collect();

    let mut pointer = file.len() as u32;
    if end > depth {
        pointer |= HAS_PREFIX;
        file.extend(first[depth..end].bytes().chain([0]));
    }
    if let (Some(&(lowest, _)), Some(&(highest, _))) = (children.first(), children.last()) {
        pointer |= HAS_CHILDREN;
        file.extend([lowest, highest]);
        for byte in lowest..=highest {
            let child = children.iter().find(|child| child.0 == byte);
            file.extend(child.map_or(0, |child| child.1).to_be_bytes());
        }
    }
    if !own.is_empty() {
        pointer |= HAS_VALUES;
        file.extend((own.len() as u32).to_be_bytes());
        for (priority, (_, value)) in (0_u32..).zip(own) {
            file.extend(priority.to_be_bytes());
            file.extend(value.bytes().chain([0]));
        }
    }
    pointer
}
