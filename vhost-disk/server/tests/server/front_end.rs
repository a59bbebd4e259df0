//! A vhost-user front end and virtio driver that can send what no real guest would.

use std::collections::HashSet;
use std::fs::File;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::Ordering;

use nix::poll::{PollFd, PollFlags, poll};
use vhost::vhost_user::message::{VhostUserConfigFlags, VhostUserHeaderFlag, VhostUserInflight};
use vhost::vhost_user::{Frontend, VhostUserFrontend};
use vhost::{VhostBackend, VhostUserMemoryRegionInfo, VringConfigData};
use virtio_bindings::virtio_ring::*;
use virtio_queue::desc::RawDescriptor;
use virtio_queue::desc::split::Descriptor;
use vm_memory::{Bytes, FileOffset, GuestAddress, GuestMemoryBackend, GuestMemoryMmap};
use vmm_sys_util::eventfd::{EFD_NONBLOCK, EventFd};

pub const MEMORY: u64 = 128 << 20;
pub const NEXT: u16 = VRING_DESC_F_NEXT as u16;
pub const WRITE: u16 = VRING_DESC_F_WRITE as u16;
const QUEUE_SIZE: u16 = 1024;
const RING_BYTES: u64 = 0x8000;
const AVAILABLE: u64 = 0x4000;
const USED: u64 = 0x5000;
const BUFFERS: u64 = 4 << 20;
/// What a writable buffer holds until the device fills it.
pub const UNTOUCHED: u8 = 0xee;
const HANG_MS: u16 = 60_000;

struct Ring {
    base: u64,
    kick: EventFd,
    call: EventFd,
    next_descriptor: u16,
    available: u16,
    used: u16,
    /// The heads that have completed, and that nobody has asked for yet.
    early: HashSet<u16>,
}

/// A request that is in a ring.
pub struct Sent {
    queue: usize,
    pub head: u16,
    writable: Vec<(u64, usize)>,
}

pub struct FrontEnd {
    connection: Frontend,
    pub memory: GuestMemoryMmap,
    pub features: u64,
    origin: u64,
    rings: Vec<Ring>,
    next_buffer: u64,
    inflight: (VhostUserInflight, File),
}

/// What a guest and its front end hold at one moment.
pub struct Snapshot {
    memory: Vec<u8>,
    inflight: Vec<u8>,
}

impl Snapshot {
    /// Changes the first place where the in-flight region has these bytes.
    pub fn damage_saved(&mut self, bytes: &[u8]) {
        let at = self.inflight.windows(bytes.len()).position(|window| window == bytes).unwrap();
        self.inflight[at] ^= 1;
    }
}

/// Negotiates all that the server offers, but for the feature bits in `declined`.
fn negotiate(
    socket: &Path,
    queues: usize,
    memory: &GuestMemoryMmap,
    declined: u64,
) -> (Frontend, u64) {
    let region = VhostUserMemoryRegionInfo::from_guest_region(memory.iter().next().unwrap());
    let mut connection = Frontend::connect(socket, queues as u64).unwrap();
    connection.set_owner().unwrap();
    let features = connection.get_features().unwrap();
    let protocol = connection.get_protocol_features().unwrap();
    connection.set_protocol_features(protocol).unwrap();
    connection.set_hdr_flags(VhostUserHeaderFlag::NEED_REPLY);
    connection.set_features(features & !(1 << VIRTIO_RING_F_EVENT_IDX) & !declined).unwrap();
    connection.set_mem_table(&[region.unwrap()]).unwrap();
    (connection, features)
}

impl FrontEnd {
    pub fn connect(socket: &Path, queues: usize) -> Self {
        Self::connect_without(socket, queues, 0)
    }

    pub fn connect_without(socket: &Path, queues: usize, declined: u64) -> Self {
        let file: File = tempfile::tempfile().unwrap();
        file.set_len(MEMORY).unwrap();
        let range = (GuestAddress(0), MEMORY as usize, Some(FileOffset::new(file, 0)));
        let memory = GuestMemoryMmap::from_ranges_with_files([range]).unwrap();
        let (mut connection, features) = negotiate(socket, queues, &memory, declined);
        let wanted = VhostUserInflight::new(0, 0, queues as u16, QUEUE_SIZE);
        let inflight = connection.get_inflight_fd(&wanted).unwrap();
        connection.set_inflight_fd(&inflight.0, inflight.1.as_raw_fd()).unwrap();

        let origin = memory.get_host_address(GuestAddress(0)).unwrap() as u64;
        let (rings, next_buffer) = (Vec::new(), BUFFERS);
        let mut this = Self { connection, memory, features, origin, rings, next_buffer, inflight };
        (0..queues).for_each(|queue| this.start_ring(queue));
        this
    }

    pub fn snapshot(&mut self) -> Snapshot {
        // The reply to a message shows that the server's thread is between requests.
        self.config(0, 8);
        let mut memory = vec![0; self.next_buffer as usize];
        self.memory.read_slice(&mut memory, GuestAddress(0)).unwrap();
        let mut inflight = vec![0; self.inflight.0.mmap_size as usize];
        self.inflight.1.read_exact_at(&mut inflight, 0).unwrap();
        Snapshot { memory, inflight }
    }

    /// Undoes what a server did for the guest since the snapshot, as if it had been killed then, and
    /// connects to the next one as QEMU does: each ring restarts at its used index.
    pub fn resume_from(&mut self, snapshot: &Snapshot, socket: &Path) {
        self.memory.write_slice(&snapshot.memory, GuestAddress(0)).unwrap();
        self.inflight.1.write_all_at(&snapshot.inflight, 0).unwrap();
        (self.connection, _) = negotiate(socket, self.rings.len(), &self.memory, 0);
        self.connection.set_inflight_fd(&self.inflight.0, self.inflight.1.as_raw_fd()).unwrap();
        (0..self.rings.len()).for_each(|queue| self.announce_ring(queue));
    }

    fn start_ring(&mut self, queue: usize) {
        let base = RING_BYTES * (queue as u64 + 1);
        self.memory.write_slice(&[0; RING_BYTES as usize], GuestAddress(base)).unwrap();
        let [kick, call] = [(); 2].map(|()| EventFd::new(EFD_NONBLOCK).unwrap());
        let (next_descriptor, available, used, early) = Default::default();
        self.rings.push(Ring { base, kick, call, next_descriptor, available, used, early });
        self.announce_ring(queue);
    }

    fn announce_ring(&mut self, queue: usize) {
        let Ring { base, kick, call, .. } = &self.rings[queue];
        let addresses = VringConfigData {
            queue_max_size: QUEUE_SIZE,
            queue_size: QUEUE_SIZE,
            desc_table_addr: self.origin + base,
            avail_ring_addr: self.origin + base + AVAILABLE,
            used_ring_addr: self.origin + base + USED,
            ..VringConfigData::default()
        };
        self.connection.set_vring_num(queue, QUEUE_SIZE).unwrap();
        self.connection.set_vring_base(queue, self.answered(queue)).unwrap();
        self.connection.set_vring_addr(queue, &addresses).unwrap();
        self.connection.set_vring_call(queue, call).unwrap();
        self.connection.set_vring_kick(queue, kick).unwrap();
        self.connection.set_vring_enable(queue, true).unwrap();
    }

    /// Returns the number of requests that the device has taken from the ring.
    pub fn stop_ring(&mut self, queue: usize) -> u16 {
        self.connection.get_vring_base(queue).unwrap() as u16
    }

    /// Has interrupts sent to a new descriptor, and says whether one came at once.
    pub fn move_interrupts(&mut self, queue: usize) -> bool {
        let call = &mut self.rings[queue].call;
        *call = EventFd::new(EFD_NONBLOCK).unwrap();
        self.connection.set_vring_call(queue, call).unwrap();
        call.read().is_ok()
    }

    /// What QEMU does when the guest resets: the same connection, with new rings.
    pub fn reboot(&mut self) {
        let queues = self.rings.len();
        (0..queues).for_each(|queue| _ = self.stop_ring(queue));
        self.rings.clear();
        (0..queues).for_each(|queue| self.start_ring(queue));
    }

    pub fn config(&mut self, offset: u32, size: usize) -> Vec<u8> {
        let flags = VhostUserConfigFlags::empty();
        self.connection.get_config(offset, size as u32, flags, &vec![0; size]).unwrap().1
    }

    /// Copies `content` to guest memory, at an odd address apart from every other buffer.
    pub fn buffer(&mut self, content: &[u8]) -> u64 {
        if self.next_buffer + content.len() as u64 > MEMORY {
            self.next_buffer = BUFFERS;
        }
        let address = self.next_buffer;
        self.memory.write_slice(content, GuestAddress(address)).unwrap();
        self.next_buffer += content.len() as u64 + 3;
        address
    }

    /// Adds descriptors of (address, length, flags), each linked to the one after it. The device
    /// does not see them until [`Self::kick`].
    pub fn add_chain(&mut self, queue: usize, chain: &[(u64, u32, u16)]) -> Sent {
        let ring = &mut self.rings[queue];
        let head = ring.next_descriptor;
        for &(address, length, flags) in chain {
            let at = GuestAddress(ring.base + 16 * u64::from(ring.next_descriptor));
            ring.next_descriptor = (ring.next_descriptor + 1) % QUEUE_SIZE;
            let descriptor = Descriptor::new(address, length, flags, ring.next_descriptor);
            self.memory.write_obj(RawDescriptor::from(descriptor), at).unwrap();
        }
        let entry = ring.base + AVAILABLE + 4 + 2 * u64::from(ring.available % QUEUE_SIZE);
        self.memory.write_obj(head, GuestAddress(entry)).unwrap();
        ring.available = ring.available.wrapping_add(1);
        Sent { queue, head, writable: Vec::new() }
    }

    /// Adds a request with one descriptor for each of `readable` and each length in `writable`.
    pub fn add(&mut self, queue: usize, readable: &[&[u8]], writable: &[usize]) -> Sent {
        let mut chain: Vec<_> =
            readable.iter().map(|part| (self.buffer(part), part.len() as u32, NEXT)).collect();
        let writable: Vec<_> = writable
            .iter()
            .map(|&length| (self.buffer(&vec![UNTOUCHED; length]), length))
            .collect();
        chain.extend(writable.iter().map(|&(at, length)| (at, length as u32, NEXT | WRITE)));
        chain.last_mut().unwrap().2 &= !NEXT;
        Sent { writable, ..self.add_chain(queue, &chain) }
    }

    pub fn kick(&mut self, queue: usize) {
        self.kick_with_index(queue, self.rings[queue].available);
    }

    pub fn kick_with_index(&mut self, queue: usize, available: u16) {
        let ring = &self.rings[queue];
        let index = GuestAddress(ring.base + AVAILABLE + 2);
        self.memory.store(available, index, Ordering::SeqCst).unwrap();
        ring.kick.write(1).unwrap();
    }

    /// The number of requests that the device has answered.
    pub fn answered(&self, queue: usize) -> u16 {
        self.memory.load(GuestAddress(self.rings[queue].base + USED + 2), Ordering::SeqCst).unwrap()
    }

    /// Waits for an interrupt, and takes it.
    fn await_interrupt(&self, queue: usize) {
        let call = &self.rings[queue].call;
        // SAFETY: `call` owns the descriptor, and outlives this borrow.
        let descriptor = unsafe { BorrowedFd::borrow_raw(call.as_raw_fd()) };
        let ready = poll(&mut [PollFd::new(descriptor, PollFlags::POLLIN)], HANG_MS);
        assert_eq!(ready, Ok(1), "the device never answered");
        call.read().unwrap();
    }

    /// Waits for the ring's next completion, and returns its head.
    pub fn next_completion(&mut self, queue: usize) -> u16 {
        while self.answered(queue) == self.rings[queue].used {
            self.await_interrupt(queue);
        }
        let ring = &mut self.rings[queue];
        let entry = GuestAddress(ring.base + USED + 4 + 8 * u64::from(ring.used % QUEUE_SIZE));
        ring.used = ring.used.wrapping_add(1);
        let head = self.memory.read_obj::<u32>(entry).unwrap() as u16;
        assert!(ring.early.insert(head), "request {head} completed twice");
        head
    }

    /// Waits until `sent` has completed, and returns its writable bytes.
    pub fn finish(&mut self, sent: Sent) -> Vec<u8> {
        while !self.rings[sent.queue].early.remove(&sent.head) {
            self.next_completion(sent.queue);
        }
        let mut bytes = Vec::new();
        for (address, length) in sent.writable {
            let start = bytes.len();
            bytes.resize(start + length, 0);
            self.memory.read_slice(&mut bytes[start..], GuestAddress(address)).unwrap();
        }
        bytes
    }

    pub fn exchange(&mut self, queue: usize, readable: &[&[u8]], writable: &[usize]) -> Vec<u8> {
        let sent = self.add(queue, readable, writable);
        self.kick(queue);
        self.finish(sent)
    }
}
