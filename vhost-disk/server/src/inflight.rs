//! Shared memory that the front end keeps for us, so that a new server can take over from one that
//! died (vhost-user, "Inflight I/O tracking"). The front end never looks inside.
//!
//! Requests complete out of order, so the used ring alone does not say which are still in flight.
//! The region holds 64-bit words: [`MAGIC`], then for each queue its used index and an entry for
//! each descriptor, and then the device's own state.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use nix::sys::memfd::{MFdFlags, memfd_create};
use vhost::vhost_user::message::VhostUserInflight;
use vm_memory::{Bytes, FileOffset, MmapRegion, VolatileMemory};

/// It names the layout, and ends in its version.
const MAGIC: u64 = u64::from_le_bytes(*b"SMRLINF1");
const WORD: usize = size_of::<u64>();
/// Set in a queue's first word while the queue is running. The low bits are its used index.
const RUNNING: u64 = 1 << 16;

#[derive(Clone)]
pub(crate) struct InflightRegion {
    memory: Arc<MmapRegion>,
    queues: usize,
    queue_size: usize,
}

impl InflightRegion {
    /// Makes the file for the queues that `wanted` describes, and completes the description.
    pub fn create(
        wanted: &VhostUserInflight,
        device_bytes: usize,
    ) -> io::Result<(VhostUserInflight, File)> {
        let size = (queues_bytes(wanted) + device_bytes) as u64;
        let file = File::from(memfd_create(c"smrlab-inflight", MFdFlags::MFD_CLOEXEC)?);
        file.set_len(size)?;
        Ok((VhostUserInflight::new(size, 0, wanted.num_queues, wanted.queue_size), file))
    }

    pub fn map(layout: &VhostUserInflight, file: File, device_bytes: usize) -> io::Result<Self> {
        let size = queues_bytes(layout) + device_bytes;
        let available = file.metadata()?.len().saturating_sub(layout.mmap_offset);
        let foreign =
            || io::Error::other("the in-flight region was made by another kind of server");
        if available.min(layout.mmap_size) < size as u64 {
            return Err(foreign());
        }
        let memory = MmapRegion::from_file(FileOffset::new(file, layout.mmap_offset), size);
        let memory = Arc::new(memory.map_err(io::Error::other)?);
        if !matches!(load(&memory, 0), 0 | MAGIC) {
            return Err(foreign());
        }
        store(&memory, 0, MAGIC);
        Ok(Self { memory, queues: layout.num_queues.into(), queue_size: layout.queue_size.into() })
    }

    /// `None` if the region has no space for a queue of this number and size.
    pub fn queue(&self, index: usize, size: u16) -> Option<QueueLog> {
        let start = WORD * (1 + index * (1 + self.queue_size));
        let fits = index < self.queues && usize::from(size) <= self.queue_size;
        fits.then(|| QueueLog { memory: Arc::clone(&self.memory), start, size, taken: 0 })
    }

    pub fn device_area(&self) -> DeviceArea {
        let start = WORD * (1 + self.queues * (1 + self.queue_size));
        DeviceArea { memory: Arc::clone(&self.memory), start }
    }
}

fn queues_bytes(layout: &VhostUserInflight) -> usize {
    WORD * (1 + usize::from(layout.num_queues) * (1 + usize::from(layout.queue_size)))
}

fn load(memory: &MmapRegion, offset: usize) -> u64 {
    memory.get_atomic_ref::<AtomicU64>(offset).map_or(0, |word| word.load(Ordering::Acquire))
}

/// Each store is whole and in order, wherever the process is killed.
fn store(memory: &MmapRegion, offset: usize, value: u64) {
    if let Ok(word) = memory.get_atomic_ref::<AtomicU64>(offset) {
        word.store(value, Ordering::Release);
    }
}

/// Which requests of one queue are in flight. A head's entry is its rank in the order of arrival,
/// or zero.
pub(crate) struct QueueLog {
    memory: Arc<MmapRegion>,
    start: usize,
    size: u16,
    /// The highest rank so far.
    taken: u64,
}

impl QueueLog {
    /// Starts the log of a queue whose used ring has reached `used`. If the queue was running when
    /// the last server died, this returns the heads that it left in flight, oldest first.
    /// `used_head` gives the head at an index of the used ring.
    pub fn start(&mut self, used: u16, used_head: impl Fn(u16) -> Option<u16>) -> Option<Vec<u16>> {
        let state = load(&self.memory, self.start);
        let was_running = state & RUNNING != 0;
        if was_running {
            // The server may have died between completing a request and logging that.
            let unlogged = (0..used.wrapping_sub(state as u16).min(self.size))
                .map(|back| used.wrapping_sub(back + 1));
            unlogged.filter_map(used_head).for_each(|head| self.set(head, 0));
        } else {
            (0..self.size).for_each(|head| self.set(head, 0));
        }
        store(&self.memory, self.start, RUNNING | u64::from(used));
        let ranks = (0..self.size).map(|head| (load(&self.memory, self.entry(head)), head));
        let mut in_flight: Vec<_> = ranks.filter(|&(rank, _)| rank != 0).collect();
        in_flight.sort_unstable();
        self.taken = in_flight.last().map_or(0, |&(rank, _)| rank);
        was_running.then(|| in_flight.into_iter().map(|(_, head)| head).collect())
    }

    pub fn note_taken(&mut self, head: u16) {
        self.taken = self.taken.saturating_add(1);
        self.set(head, self.taken);
    }

    /// `head` has been added to the used ring, which has now reached `used`.
    pub fn note_completed(&self, head: u16, used: u16) {
        self.set(head, 0);
        store(&self.memory, self.start, RUNNING | u64::from(used));
    }

    /// The queue has stopped with nothing in flight, so the front end knows where it stands.
    pub fn stop(self) {
        store(&self.memory, self.start, 0);
    }

    fn entry(&self, head: u16) -> usize {
        self.start + WORD * (1 + usize::from(head))
    }

    fn set(&self, head: u16, rank: u64) {
        if head < self.size {
            store(&self.memory, self.entry(head), rank);
        }
    }
}

/// The part of the region for a device's own state. It starts as zeroes.
pub(crate) struct DeviceArea {
    memory: Arc<MmapRegion>,
    start: usize,
}

impl DeviceArea {
    pub fn load(&self, offset: usize) -> u64 {
        load(&self.memory, self.start + offset)
    }

    pub fn store(&self, offset: usize, value: u64) {
        store(&self.memory, self.start + offset, value);
    }

    pub fn read(&self, offset: usize, buffer: &mut [u8]) {
        // The region was mapped with the size that the device asked for.
        let _ = self.memory.as_volatile_slice().read_slice(buffer, self.start + offset);
    }

    pub fn write(&self, offset: usize, data: &[u8]) {
        let _ = self.memory.as_volatile_slice().write_slice(data, self.start + offset);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn region() -> InflightRegion {
        let (layout, file) =
            InflightRegion::create(&VhostUserInflight::new(0, 0, 1, 8), 0).unwrap();
        InflightRegion::map(&layout, file, 0).unwrap()
    }

    #[test]
    fn a_completion_that_was_not_logged_is_not_repeated() {
        let region = region();
        let mut log = region.queue(0, 8).unwrap();
        assert_eq!(log.start(u16::MAX - 1, |_| None), None);
        [5, 2, 7, 1].into_iter().for_each(|head| log.note_taken(head));
        log.note_completed(2, u16::MAX);
        // Head 7 went into the used ring too, whose index then wrapped round.
        let mut next = region.queue(0, 8).unwrap();
        assert_eq!(next.start(0, |index| (index == u16::MAX).then_some(7)), Some(vec![5, 1]));
        next.note_taken(0);
        assert_eq!(region.queue(0, 8).unwrap().start(0, |_| None), Some(vec![5, 1, 0]));
    }

    #[test]
    fn a_region_that_is_too_small_or_foreign_is_refused() {
        let create = || InflightRegion::create(&VhostUserInflight::new(0, 0, 1, 8), 0).unwrap();
        let (layout, file) = create();
        assert!(InflightRegion::map(&layout, file, 1).is_err());
        let (layout, mut file) = create();
        io::Write::write_all(&mut file, b"another").unwrap();
        assert!(InflightRegion::map(&layout, file, 0).is_err());
        assert!(region().queue(1, 8).is_none() && region().queue(0, 16).is_none());
    }
}
