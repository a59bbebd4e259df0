//! Takes requests off the virtqueues of one connection and answers them.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use smrlab_drive::{Bay, Ticket};
use vhost::vhost_user::{VhostUserProtocolFeatures, VhostUserVirtioFeatures};
use vhost_user_backend::{VhostUserBackend, VringMutex, VringT};
use virtio_bindings::virtio_config::VIRTIO_F_VERSION_1;
use virtio_bindings::virtio_ring::{VIRTIO_RING_F_EVENT_IDX, VIRTIO_RING_F_INDIRECT_DESC};
use virtio_queue::{QueueOwnedT, QueueT};
use vm_memory::{GuestAddressSpace, GuestMemoryAtomic, GuestMemoryMmap};
use vmm_sys_util::epoll::EventSet;
use vmm_sys_util::event::{self, EventConsumer, EventFlag, EventNotifier};

use crate::lock;
use crate::request::{Descriptors, Request};

/// The most that `vhost-user-backend` gives one thread. QEMU's default is a queue for each CPU.
pub(crate) const MAX_QUEUES: usize = 64;
/// QEMU's own limit.
const MAX_QUEUE_SIZE: usize = 1024;

pub(crate) type Memory = GuestMemoryAtomic<GuestMemoryMmap>;

/// One kind of virtio device. It outlives its connections.
pub(crate) trait Device: Send + 'static {
    /// The feature bits of this kind.
    fn features(&self) -> u64;

    /// The configuration space, unless the front end owns it.
    fn config(&self) -> Option<Vec<u8>> {
        None
    }

    /// Whether the buffers on `queue` are requests, and not room for events.
    fn has_requests_on(&self, _queue: usize) -> bool {
        true
    }

    /// Carries out a request and returns the number of bytes that it wrote to the guest. The
    /// guest is told once the drive has finished the commands that this adds to `tickets`.
    fn begin(&mut self, queue: usize, request: &Request<'_>, tickets: &mut Vec<Ticket>) -> usize;
}

/// A request that has taken effect, and whose time has yet to come.
struct Begun {
    queue: usize,
    head: u16,
    written: u32,
    tickets: usize,
}

/// The requests that were in the rings together. Locked from first to last of them.
#[derive(Default)]
struct Batch {
    /// The queues that the guest has started, so that the rest cost nothing.
    queues: Vec<usize>,
    descriptors: Descriptors,
    begun: Vec<Begun>,
    tickets: Vec<Ticket>,
}

pub(crate) struct Backend {
    device: Arc<Mutex<dyn Device>>,
    bay: Bay,
    memory: Memory,
    batch: Mutex<Batch>,
    closed: AtomicBool,
    exit: Mutex<Option<(EventConsumer, EventNotifier)>>,
}

impl Backend {
    pub fn new(device: Arc<Mutex<dyn Device>>, bay: Bay, memory: Memory) -> io::Result<Self> {
        let exit =
            event::new_event_consumer_and_notifier(EventFlag::NONBLOCK | EventFlag::CLOEXEC)?;
        let (batch, closed) = Default::default();
        Ok(Self { device, bay, memory, batch, closed, exit: Mutex::new(Some(exit)) })
    }

    /// Takes no further batch, however busy the guest keeps its rings.
    pub fn close(&self) {
        self.closed.store(true, Ordering::Relaxed);
    }

    /// Puts every waiting request into the drive's queue, so that its scheduler sees them all.
    fn begin_all(&self, batch: &mut Batch, vrings: &[VringMutex], memory: &GuestMemoryMmap) {
        let mut device = lock(&self.device);
        for &queue in &batch.queues {
            let mut vring = vrings[queue].get_mut();
            if !vring.is_enabled() || !vring.get_queue().ready() || !device.has_requests_on(queue) {
                continue;
            }
            // A ring that the guest has wrecked yields nothing, and works again after a reset.
            let _ = vring.get_queue_mut().disable_notification(memory);
            for chain in vring.get_queue_mut().iter(memory).into_iter().flatten() {
                let (head, earlier) = (chain.head_index(), batch.tickets.len());
                let written = match batch.descriptors.load(chain, memory) {
                    Ok(request) => device.begin(queue, &request, &mut batch.tickets),
                    Err(_) => 0,
                };
                let written = u32::try_from(written).unwrap_or(u32::MAX);
                let tickets = batch.tickets.len() - earlier;
                batch.begun.push(Begun { queue, head, written, tickets });
            }
        }
    }

    /// Answers in ring order. If this server dies, QEMU hands the next one everything after the
    /// used index, which is right in no other order.
    fn finish_all(&self, batch: &mut Batch, vrings: &[VringMutex], memory: &GuestMemoryMmap) {
        let mut tickets = batch.tickets.drain(..);
        for begun in batch.begun.drain(..) {
            tickets.by_ref().take(begun.tickets).for_each(|ticket| self.bay.finish(ticket));
            let mut vring = vrings[begun.queue].get_mut();
            let queue = vring.get_queue_mut();
            if queue.add_used(memory, begun.head, begun.written).is_ok()
                && queue.needs_notification(memory).unwrap_or(true)
            {
                // It fails only once the front end has gone.
                let _ = vring.signal_used_queue();
            }
        }
    }

    /// Asks to be kicked again, and says whether requests came while kicks were off.
    fn listen_again(&self, batch: &Batch, vrings: &[VringMutex], memory: &GuestMemoryMmap) -> bool {
        let device = lock(&self.device);
        let mut waiting = false;
        for &index in batch.queues.iter().filter(|&&index| device.has_requests_on(index)) {
            let mut vring = vrings[index].get_mut();
            if vring.is_enabled() && vring.get_queue().ready() {
                let queue = vring.get_queue_mut();
                // Without the look at the first request, a wrecked ring would be tried for ever.
                if queue.enable_notification(memory).unwrap_or(false)
                    && queue.iter(memory).is_ok_and(|mut chains| chains.next().is_some())
                {
                    queue.go_to_previous_position();
                    waiting = true;
                }
            }
        }
        waiting
    }
}

impl VhostUserBackend for Backend {
    type Bitmap = ();
    type Vring = VringMutex;

    fn num_queues(&self) -> usize {
        MAX_QUEUES
    }

    fn max_queue_size(&self) -> usize {
        MAX_QUEUE_SIZE
    }

    fn queues_per_thread(&self) -> Vec<u64> {
        vec![u64::MAX]
    }

    fn features(&self) -> u64 {
        lock(&self.device).features()
            | 1 << VIRTIO_F_VERSION_1
            | 1 << VIRTIO_RING_F_INDIRECT_DESC
            | 1 << VIRTIO_RING_F_EVENT_IDX
            | VhostUserVirtioFeatures::PROTOCOL_FEATURES.bits()
    }

    fn protocol_features(&self) -> VhostUserProtocolFeatures {
        let mut features = VhostUserProtocolFeatures::MQ
            | VhostUserProtocolFeatures::REPLY_ACK
            | VhostUserProtocolFeatures::CONFIGURE_MEM_SLOTS;
        features.set(VhostUserProtocolFeatures::CONFIG, lock(&self.device).config().is_some());
        features
    }

    /// The rings keep this themselves.
    fn set_event_idx(&self, _enabled: bool) {}

    /// Front ends differ in the length that they ask for.
    fn get_config(&self, offset: u32, size: u32) -> Vec<u8> {
        let config = lock(&self.device).config().unwrap_or_default();
        let padded = config.into_iter().skip(offset as usize).chain(std::iter::repeat(0));
        padded.take(size as usize).collect()
    }

    /// `self.memory` is a handle to the same table.
    fn update_memory(&self, _memory: Memory) -> io::Result<()> {
        Ok(())
    }

    fn exit_event(&self, _thread: usize) -> Option<(EventConsumer, EventNotifier)> {
        lock(&self.exit).take()
    }

    /// Waits out the batch in hand, so that no answer is lost over a pause or lands in the memory
    /// of a guest that has rebooted.
    fn stop_vring(&self, _queue: u32) -> io::Result<()> {
        drop(lock(&self.batch));
        Ok(())
    }

    /// Never fails: that would end the worker, and leave the guest waiting for ever.
    fn handle_event(
        &self,
        queue: u16,
        _events: EventSet,
        vrings: &[VringMutex],
        _thread: usize,
    ) -> io::Result<()> {
        let queue = usize::from(queue);
        while !self.closed.load(Ordering::Relaxed) {
            let mut batch = lock(&self.batch);
            if queue < vrings.len() && !batch.queues.contains(&queue) {
                batch.queues.push(queue);
            }
            let memory = self.memory.memory();
            self.begin_all(&mut batch, vrings, &memory);
            self.finish_all(&mut batch, vrings, &memory);
            if !self.listen_again(&batch, vrings, &memory) {
                break;
            }
        }
        Ok(())
    }
}
