//! Data that the controller holds between commands, and the undo log of composite operations.

use std::collections::VecDeque;

use smrlab_scsi::Sense;
use smrlab_units::{Bytes, Extent};

const MAX_SIZE: Bytes = Bytes::mib(256);
/// Lookups are linear, so the number of buffers is bounded too.
const MAX_BUFFERS: usize = 1 << 16;

/// A bounded set of buffers, each under a key, oldest first.
#[derive(Debug)]
pub(crate) struct Buffers<K> {
    entries: VecDeque<(K, Vec<u8>)>,
    size: Bytes,
}

impl<K> Default for Buffers<K> {
    fn default() -> Self {
        Self { entries: VecDeque::new(), size: Bytes(0) }
    }
}

impl<K> Buffers<K> {
    pub fn check_capacity(&self, size: Bytes) -> Result<(), Sense> {
        let fits = self.size + size <= MAX_SIZE && self.entries.len() < MAX_BUFFERS;
        if fits { Ok(()) } else { Err(Sense::INSUFFICIENT_RESOURCES) }
    }

    pub fn push(&mut self, key: K, data: Vec<u8>) {
        self.size += Bytes::of(&data);
        self.entries.push_back((key, data));
    }

    /// Removes the oldest buffer whose key is `wanted`.
    pub fn take(&mut self, wanted: impl Fn(&K) -> bool) -> Option<(K, Vec<u8>)> {
        let taken = self.entries.remove(self.entries.iter().position(|(key, _)| wanted(key))?)?;
        self.size -= Bytes::of(&taken.1);
        Some(taken)
    }
}

/// The old data of composite operations that the mechanism has not completed. They took effect
/// when they arrived, so a power cut has to undo them.
#[derive(Debug, Default)]
pub(super) struct CompositeLog(Buffers<(u64, Extent)>);

impl CompositeLog {
    pub fn check_capacity(&self, size: Bytes) -> Result<(), Sense> {
        self.0.check_capacity(size)
    }

    pub fn begin(&mut self, id: u64, extent: Extent, old: Vec<u8>) {
        self.0.push((id, extent), old);
    }

    /// Returns the sectors of command `id`, if it is a composite operation that could be undone.
    pub fn complete(&mut self, id: u64) -> Option<Extent> {
        let ((_, done), _) = self.0.take(|&(pending, _)| pending == id)?;
        // Undoing an earlier operation on these sectors would now undo this one too.
        self.forget(|&(pending, extent)| pending < id && extent.intersection(done).is_some());
        Some(done)
    }

    /// A later command has replaced these sectors, so no operation on them may be undone.
    pub fn supersede(&mut self, replaced: Extent) {
        self.forget(|(_, extent)| extent.intersection(replaced).is_some());
    }

    /// Empties the log, and returns each operation's sectors and old data.
    pub fn take_newest_first(&mut self) -> impl Iterator<Item = (Extent, Vec<u8>)> + use<> {
        let entries = std::mem::take(&mut self.0).entries;
        entries.into_iter().rev().map(|((_, extent), old)| (extent, old))
    }

    fn forget(&mut self, unwanted: impl Fn(&(u64, Extent)) -> bool) {
        while self.0.take(&unwanted).is_some() {}
    }
}
