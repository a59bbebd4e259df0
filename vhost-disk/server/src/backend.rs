//! Takes requests off the virtqueues of one connection and answers them.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, Once, TryLockError};
use std::time::Duration;
use std::{io, thread};

use smrlab_drive::{DriveHandle, Ticket};
use smrlab_poll::BusyPoll;
use vhost::vhost_user::{VhostUserProtocolFeatures, VhostUserVirtioFeatures};
use vhost_user_backend::{VhostUserBackend, VringT};
use virtio_bindings::virtio_config::VIRTIO_F_VERSION_1;
use virtio_bindings::virtio_ring::{VIRTIO_RING_F_EVENT_IDX, VIRTIO_RING_F_INDIRECT_DESC};
use virtio_queue::{Queue, QueueOwnedT, QueueT};
use vm_memory::{GuestAddressSpace, GuestMemoryMmap};
use vmm_sys_util::epoll::EventSet;
use vmm_sys_util::event::{self, EventConsumer, EventFlag, EventNotifier};

use crate::chain::{Chain, Descriptors};
use crate::lock;
use crate::vring::{Memory, Vring};

/// The most that `vhost-user-backend` gives one thread. QEMU's default is a queue for each CPU.
pub(crate) const MAX_QUEUES: usize = 64;
/// QEMU's own limit.
const MAX_QUEUE_SIZE: usize = 1024;
/// How often replies are let go, while something waits for the drive to give them all.
pub(crate) const RELEASE_INTERVAL: Duration = Duration::from_micros(500);

/// One kind of virtio device. It outlives its connections.
pub(crate) trait Device: Send + 'static {
    /// The feature bits of this kind.
    fn features(&self) -> u64;

    /// The configuration space, unless the front end owns it.
    fn config(&self) -> Option<Vec<u8>> {
        None
    }

    /// Whether the buffers on `queue` are requests, and not empty buffers for events.
    fn has_requests_on(&self, _queue: usize) -> bool {
        true
    }

    /// Whether this request aborts the commands that hang.
    fn ends_hangs(&self, _queue: usize, _request: &Chain<'_>) -> bool {
        false
    }

    /// Carries out a request and returns the number of bytes that it wrote to the guest. The
    /// guest is told once the drive has finished the commands that this adds to `tickets`.
    fn begin(&mut self, queue: usize, request: &Chain<'_>, tickets: &mut Vec<Ticket>) -> usize;
}

/// A request that has taken effect, and whose time has yet to come.
struct Begun {
    queue: usize,
    head: u16,
    written: u32,
    tickets: usize,
    ends_hangs: bool,
}

/// A request that gets no answer until the guest gives up on it. Later ones pass it.
struct Hung {
    vring: Vring,
    request: Begun,
    tickets: Vec<Ticket>,
}

/// The requests that were in the rings together. Locked from first to last of them.
#[derive(Default)]
struct Batch {
    /// The queues that the guest has started, so that the rest cost nothing.
    queues: Vec<usize>,
    descriptors: Descriptors,
    begun: Vec<Begun>,
    tickets: Vec<Ticket>,
    hung: Vec<Hung>,
    polling: BusyPoll,
}

pub(crate) struct Backend {
    device: Arc<Mutex<dyn Device>>,
    handle: DriveHandle,
    memory: Memory,
    batch: Mutex<Batch>,
    closed: AtomicBool,
    powered_on: Once,
    exit: Mutex<Option<(EventConsumer, EventNotifier)>>,
}

impl Backend {
    pub fn new(
        device: Arc<Mutex<dyn Device>>,
        handle: DriveHandle,
        memory: Memory,
    ) -> io::Result<Self> {
        let exit =
            event::new_event_consumer_and_notifier(EventFlag::NONBLOCK | EventFlag::CLOEXEC)?;
        let (batch, closed) = Default::default();
        let (powered_on, exit) = (Once::new(), Mutex::new(Some(exit)));
        Ok(Self { device, handle, memory, batch, closed, powered_on, exit })
    }

    /// Takes no further batch, however busy the guest keeps its rings.
    pub fn close(&self) {
        self.closed.store(true, Ordering::Relaxed);
        for hung in self.release_and_lock_batch().hung.drain(..) {
            hung.tickets.into_iter().for_each(|ticket| self.handle.abandon(ticket));
        }
    }

    /// Waits out the batch in hand, whose replies a real clock or a fault could hold for a day.
    fn release_and_lock_batch(&self) -> MutexGuard<'_, Batch> {
        loop {
            match self.batch.try_lock() {
                Ok(batch) => return batch,
                Err(TryLockError::Poisoned(poisoned)) => return poisoned.into_inner(),
                Err(TryLockError::WouldBlock) => self.handle.drive_set().release_replies(),
            }
            thread::sleep(RELEASE_INTERVAL);
        }
    }

    /// Puts every waiting request into the drive's queue, so that its scheduler sees them all.
    fn begin_all(&self, batch: &mut Batch, vrings: &[Vring], memory: &GuestMemoryMmap) {
        let mut device = lock(&self.device);
        for &queue in &batch.queues {
            let mut vring = vrings[queue].get_mut();
            if !vring.is_enabled() || !vring.get_queue().ready() || !device.has_requests_on(queue) {
                continue;
            }
            // A ring that the guest has corrupted yields nothing, and works again after a reset.
            let _ = vring.get_queue_mut().disable_notification(memory);
            for chain in vring.get_queue_mut().iter(memory).into_iter().flatten() {
                let (head, earlier) = (chain.head_index(), batch.tickets.len());
                let (written, ends_hangs) = match batch.descriptors.load(chain, memory) {
                    Ok(request) => (
                        device.begin(queue, &request, &mut batch.tickets),
                        device.ends_hangs(queue, &request),
                    ),
                    Err(_) => {
                        tracing::warn!(
                            queue,
                            head,
                            "dropped a request: its descriptor chain is broken"
                        );
                        (0, false)
                    }
                };
                let written = u32::try_from(written).unwrap_or(u32::MAX);
                let tickets = batch.tickets.len() - earlier;
                batch.begun.push(Begun { queue, head, written, tickets, ends_hangs });
            }
        }
    }

    /// Answers in ring order. If this server dies, QEMU hands the next one everything after the
    /// used index, which is right in no other order.
    fn finish_all(&self, batch: &mut Batch, vrings: &[Vring], memory: &GuestMemoryMmap) {
        let mut pending = PendingNotifications { queues: 0, vrings, memory };
        let is_prompt = !batch.tickets.iter().any(|ticket| self.handle.may_wait_for(ticket))
            && !batch.begun.iter().any(|request| request.ends_hangs);
        if is_prompt {
            // The guest wakes up while the drive works out the times.
            let reply = || {
                batch.begun.drain(..).for_each(|request| pending.answer(&request));
                pending.notify();
            };
            return self.handle.finish_after(reply, batch.tickets.drain(..));
        }
        let mut tickets = batch.tickets.drain(..);
        for request in batch.begun.drain(..) {
            let vring = &vrings[request.queue];
            if request.ends_hangs {
                self.end_hangs(&mut batch.hung, memory);
            }
            let hangs = tickets.as_slice()[..request.tickets].iter().any(Ticket::is_hung);
            let own = tickets.by_ref().take(request.tickets);
            // Only a guest that reuses descriptors can have more waiting than its rings hold.
            if hangs && batch.hung.len() < MAX_QUEUES * MAX_QUEUE_SIZE {
                batch.hung.push(Hung { vring: vring.clone(), request, tickets: own.collect() });
                continue;
            }
            let end = if hangs { DriveHandle::abandon } else { DriveHandle::finish };
            for ticket in own {
                if self.handle.may_wait_for(&ticket) {
                    pending.notify();
                }
                end(&self.handle, ticket);
            }
            pending.answer(&request);
        }
        pending.notify();
    }

    /// Each ends with the failure that the drive gave it.
    fn end_hangs(&self, hung: &mut Vec<Hung>, memory: &GuestMemoryMmap) {
        for Hung { vring, request, tickets } in hung.drain(..) {
            tickets.into_iter().for_each(|ticket| self.handle.abandon(ticket));
            answer(&vring, &request, memory);
            notify(&vring, memory);
        }
    }

    /// Has `look` at every ring that carries requests, and says whether it found any.
    fn any_waiting(
        &self,
        queues: &[usize],
        vrings: &[Vring],
        look: impl Fn(&mut Queue) -> bool,
    ) -> bool {
        let device = lock(&self.device);
        let mut waiting = false;
        for &index in queues.iter().filter(|&&index| device.has_requests_on(index)) {
            let mut vring = vrings[index].get_mut();
            waiting |=
                vring.is_enabled() && vring.get_queue().ready() && look(vring.get_queue_mut());
        }
        waiting
    }
}

/// An interrupt costs more than a request, so one is sent for many completions.
struct PendingNotifications<'a> {
    /// Bit n is set if queue n has completions that the guest has not been notified of.
    queues: u64,
    vrings: &'a [Vring],
    memory: &'a GuestMemoryMmap,
}

impl PendingNotifications<'_> {
    fn answer(&mut self, request: &Begun) {
        answer(&self.vrings[request.queue], request, self.memory);
        self.queues |= 1 << request.queue;
    }

    fn notify(&mut self) {
        while self.queues != 0 {
            notify(&self.vrings[self.queues.trailing_zeros() as usize], self.memory);
            self.queues &= self.queues - 1;
        }
    }
}

/// It looks at the request itself, or a corrupted ring would be tried for ever.
fn has_request(ring: &mut Queue, memory: &GuestMemoryMmap) -> bool {
    let found = ring.iter(memory).is_ok_and(|mut chains| chains.next().is_some());
    if found {
        ring.go_to_previous_position();
    }
    found
}

/// Asks to be kicked again, and says whether requests came while kicks were off.
fn enable_kicks(ring: &mut Queue, memory: &GuestMemoryMmap) -> bool {
    ring.enable_notification(memory).unwrap_or(false) && has_request(ring, memory)
}

fn answer(vring: &Vring, request: &Begun, memory: &GuestMemoryMmap) {
    // It fails only for a ring that the guest has corrupted.
    let _ = vring.get_mut().get_queue_mut().add_used(memory, request.head, request.written);
}

fn notify(vring: &Vring, memory: &GuestMemoryMmap) {
    let mut vring = vring.get_mut();
    if vring.get_queue_mut().needs_notification(memory).unwrap_or(true) {
        // It fails only once the front end has gone.
        let _ = vring.signal_used_queue();
    }
}

impl VhostUserBackend for Backend {
    type Bitmap = ();
    type Vring = Vring;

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

    /// A drive that a fault left without power gets it back with its next guest.
    fn acked_features(&self, _features: u64) {
        self.powered_on.call_once(|| {
            if self.handle.drive_set().is_off() {
                self.handle.drive_set().power_cut();
            }
        });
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

    /// Answers all that was taken, so that no answer is lost over a pause or lands in the memory
    /// of a guest that has rebooted.
    fn stop_vring(&self, _queue: u32) -> io::Result<()> {
        self.end_hangs(&mut self.release_and_lock_batch().hung, &self.memory.memory());
        Ok(())
    }

    /// Never fails: that would end the worker, and leave the guest waiting for ever.
    fn handle_event(
        &self,
        queue: u16,
        _events: EventSet,
        vrings: &[Vring],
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
            let Batch { polling, queues, .. } = &mut *batch;
            if !polling.wait(|| self.any_waiting(queues, vrings, |ring| has_request(ring, &memory)))
                && !self.any_waiting(queues, vrings, |ring| enable_kicks(ring, &memory))
            {
                break;
            }
        }
        Ok(())
    }
}
