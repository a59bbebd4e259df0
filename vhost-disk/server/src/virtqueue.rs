//! One split virtqueue, and the requests that are in flight on it.

use std::fs::File;
use std::io::Write;
use std::sync::atomic::Ordering;

use virtio_queue::{Queue, QueueOwnedT, QueueT};
use vm_memory::{Bytes, GuestAddress, GuestMemoryMmap};

use crate::chain::DescriptorTable;
use crate::device::QueueRole;
use crate::inflight::{InflightRegion, QueueLog};

/// QEMU's own limit.
pub(crate) const MAX_QUEUE_SIZE: u16 = 1024;

/// A request that has been taken off the available ring.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Taken {
    pub head: u16,
    pub is_resubmitted: bool,
}

#[derive(Debug, Clone, Copy, Default)]
enum Slot {
    #[default]
    Free,
    /// The device is executing the request. So many of its commands have completed already.
    Executing { completed: u32 },
    /// The request completes when `remaining` reaches zero.
    Waiting { remaining: u32, written: u32 },
}

pub(crate) struct Virtqueue {
    pub ring: Queue,
    pub role: QueueRole,
    pub is_enabled: bool,
    call: Option<File>,
    /// One for each descriptor that can head a chain.
    slots: Vec<Slot>,
    log: Option<QueueLog>,
    /// The heads that an earlier server left in flight.
    resubmitted: Vec<u16>,
    has_unnotified_completions: bool,
}

impl Virtqueue {
    pub fn new(role: QueueRole) -> Self {
        Self {
            ring: Queue::new(MAX_QUEUE_SIZE).expect("the size is a power of two"),
            role,
            is_enabled: false,
            call: None,
            slots: Vec::new(),
            log: None,
            resubmitted: Vec::new(),
            has_unnotified_completions: false,
        }
    }

    pub fn table(&self) -> DescriptorTable {
        DescriptorTable { address: GuestAddress(self.ring.desc_table()), size: self.ring.size() }
    }

    pub fn carries_requests(&self) -> bool {
        self.is_enabled && self.ring.ready() && self.role != QueueRole::Events
    }

    /// `index` is the queue's own number.
    pub fn start(
        &mut self,
        memory: &GuestMemoryMmap,
        region: Option<&InflightRegion>,
        index: usize,
    ) {
        let size = self.ring.size();
        let used = self.ring.used_idx(memory, Ordering::Acquire).map_or(0, |index| index.0);
        self.ring.set_next_used(used);
        self.ring.set_ready(true);
        self.slots = vec![Slot::Free; size.into()];
        self.log = region.and_then(|region| region.queue(index, size));
        let used_ring = self.ring.used_ring();
        let used_head = |index: u16| {
            let element = used_ring.checked_add(4 + 8 * u64::from(index % size))?;
            u32::from_le(memory.read_obj(GuestAddress(element)).ok()?).try_into().ok()
        };
        if let Some(heads) = self.log.as_mut().and_then(|log| log.start(used, used_head)) {
            tracing::info!(queue = index, requests = heads.len(), "taking over from a server");
            self.ring.set_next_avail(used.wrapping_add(heads.len() as u16));
            self.resubmitted = heads;
            // That server may have died before it sent its last interrupt.
            self.interrupt();
        }
    }

    /// Nothing may be in flight.
    pub fn stop(&mut self) {
        self.ring.set_ready(false);
        self.call = None;
        // Requests that are still to be resubmitted have to stay in the log.
        if let Some(log) = self.log.take().filter(|_| self.resubmitted.is_empty()) {
            log.stop();
        }
        self.resubmitted.clear();
    }

    /// QEMU starts a ring before it sends this descriptor, so the guest may have missed completions.
    /// One interrupt too many does no harm.
    pub fn set_call(&mut self, call: Option<File>) {
        self.call = call;
        if self.ring.ready() {
            self.interrupt();
        }
    }

    /// A ring that the guest has corrupted yields nothing, and works again after a reset.
    pub fn take(&mut self, memory: &GuestMemoryMmap, mut taken: impl FnMut(Taken)) {
        let _ = self.ring.disable_notification(memory);
        let resubmitted =
            self.resubmitted.drain(..).map(|head| Taken { head, is_resubmitted: true });
        let chains = self.ring.iter(memory).into_iter().flatten();
        let new = chains.map(|chain| Taken { head: chain.head_index(), is_resubmitted: false });
        for request in resubmitted.chain(new) {
            let Some(slot @ Slot::Free) = self.slots.get_mut(usize::from(request.head)) else {
                tracing::warn!(request.head, "dropped a request: its head is invalid or in use");
                continue;
            };
            *slot = Slot::Executing { completed: 0 };
            if let Some(log) = self.log.as_mut().filter(|_| !request.is_resubmitted) {
                log.note_taken(request.head);
            }
            taken(request);
        }
    }

    /// It looks at the request itself, or a corrupted ring would be tried for ever.
    pub fn has_request(&mut self, memory: &GuestMemoryMmap) -> bool {
        let found = self.ring.iter(memory).is_ok_and(|mut chains| chains.next().is_some());
        if found {
            self.ring.go_to_previous_position();
        }
        found || !self.resubmitted.is_empty()
    }

    /// Asks for a kick with the next request, and returns whether one came while kicks were off.
    pub fn enable_kicks(&mut self, memory: &GuestMemoryMmap) -> bool {
        let _ = self.ring.enable_notification(memory);
        self.has_request(memory)
    }

    /// The device has executed a request, which waits for `parts` calls of [`Virtqueue::complete_part`].
    pub fn note_executed(&mut self, memory: &GuestMemoryMmap, head: u16, written: u32, parts: u32) {
        if let Some(&Slot::Executing { completed }) = self.slots.get(usize::from(head)) {
            self.wait_for(memory, head, written, parts.saturating_sub(completed));
        }
    }

    pub fn complete_part(&mut self, memory: &GuestMemoryMmap, head: u16) {
        match self.slots.get_mut(usize::from(head)) {
            Some(Slot::Executing { completed }) => *completed += 1,
            Some(&mut Slot::Waiting { remaining, written }) => {
                self.wait_for(memory, head, written, remaining - 1);
            }
            _ => {}
        }
    }

    /// An interrupt costs more than a request, so one is sent for many completions. Returns whether
    /// the guest wanted one.
    pub fn notify(&mut self, memory: &GuestMemoryMmap) -> bool {
        let is_wanted = std::mem::take(&mut self.has_unnotified_completions)
            && self.ring.needs_notification(memory).unwrap_or(true);
        if is_wanted {
            self.interrupt();
        }
        is_wanted
    }

    fn wait_for(&mut self, memory: &GuestMemoryMmap, head: u16, written: u32, remaining: u32) {
        if remaining > 0 {
            self.slots[usize::from(head)] = Slot::Waiting { remaining, written };
            return;
        }
        self.slots[usize::from(head)] = Slot::Free;
        if let Err(error) = self.ring.add_used(memory, head, written) {
            tracing::warn!(head, %error, "dropped a completion: the used ring is corrupted");
        }
        if let Some(log) = &self.log {
            log.note_completed(head, self.ring.next_used());
        }
        self.has_unnotified_completions = true;
    }

    fn interrupt(&self) {
        if let Some(mut call) = self.call.as_ref() {
            // It fails only once the front end has gone.
            let _ = call.write_all(&1_u64.to_ne_bytes());
        }
    }
}
