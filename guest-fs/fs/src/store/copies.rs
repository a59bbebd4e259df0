//! Checks every copy of every tree node.

use super::Store;
use crate::block::BLOCK;
use crate::error::Result;
use crate::format::key::Key;
use crate::format::node::Pointer;

#[derive(Default)]
struct Findings {
    weakened: Vec<Key>,
    lost: u64,
}

impl Store {
    /// For each node of the last commit that has a bad copy, a key below it. Then how many nodes
    /// have no good one.
    pub fn check_copies(&mut self) -> Result<(Vec<Key>, u64)> {
        let mut findings = Findings::default();
        self.check_below(self.superblock.root, u8::MAX, &mut findings)?;
        Ok((findings.weakened, findings.lost))
    }

    /// Returns a key below the node, if one can be read.
    fn check_below(
        &mut self,
        pointer: Pointer,
        above: u8,
        findings: &mut Findings,
    ) -> Result<Option<Key>> {
        let node = match self.pager.load(pointer) {
            Ok(node) if node.level < above => node,
            Err(error) if !error.is_local() => return Err(error),
            _ => {
                findings.lost += 1;
                return Ok(None);
            }
        };
        let mut key = node.keys().first().copied().filter(|_| node.level == 0);
        for index in (0..node.keys().len()).filter(|_| node.level > 0) {
            key = key.or(self.check_below(node.pointer(index)?, node.level, findings)?);
        }
        for block in pointer.blocks() {
            let mut bytes = [0; BLOCK];
            let missing = self.disk().salvage(block, &mut bytes)?;
            if !missing.is_empty() || crc32c::crc32c(&bytes) != pointer.checksum {
                findings.weakened.extend(key);
                break;
            }
        }
        Ok(key)
    }
}
