//! Takes requests off the rings, has the device execute them, and leaves them in flight.

use std::sync::{Arc, Mutex};
use std::time::Instant;

use smrlab_drive::{DriveHandle, HungCommand, Token};
use smrlab_poll::BusyPoll;

use crate::chain::{Chain, DescriptorTable};
use crate::clock::ClockThread;
use crate::device::{Device, Submitter};
use crate::lock;
use crate::rings::{Client, RequestId, Rings};

/// A program with this many commands gets the first completion by itself. It then wakes up while
/// the drive works out the times of the others.
const MIN_EARLY_WAKE: u32 = 8;

struct BatchedRequest {
    id: RequestId,
    table: DescriptorTable,
    is_resubmitted: bool,
    written: u32,
    /// Its commands in the drive, and one more if it is held back.
    parts: u32,
}

pub(super) struct Worker {
    pub device: Arc<Mutex<dyn Device>>,
    pub drive: DriveHandle,
    pub rings: Arc<Rings>,
    clock: Arc<ClockThread>,
    /// The requests that a hang holds back, oldest first.
    hung: Vec<(RequestId, HungCommand)>,
    /// These two are kept only for their allocations.
    batch: Vec<BatchedRequest>,
    completed: Vec<Token>,
}

impl Worker {
    pub fn new(
        device: Arc<Mutex<dyn Device>>,
        drive: DriveHandle,
        clock: Arc<ClockThread>,
    ) -> Self {
        let (rings, hung, batch, completed) = (clock.connect(), Vec::new(), Vec::new(), Vec::new());
        Self { device, drive, rings, clock, hung, batch, completed }
    }

    pub fn has_hung_requests(&self) -> bool {
        !self.hung.is_empty()
    }

    /// Puts every waiting request into the drive's queue, so that its scheduler sees them all.
    pub fn execute_waiting(&mut self) {
        if self.has_hung_requests() {
            let drives = self.drive.drive_set().clone();
            self.release_hung(|hang| hang.is_over(&drives));
        }
        self.take_batch();
        if self.batch.is_empty() {
            return;
        }
        let (submitted, aborts) = self.execute_batch();

        let mut guard = self.rings.lock();
        let state = &mut *guard;
        for BatchedRequest { id, written, parts, .. } in self.batch.drain(..) {
            state.queues[usize::from(id.queue)].note_executed(
                &state.memory,
                id.head,
                written,
                parts,
            );
        }
        state.in_drive += i64::from(submitted);
        state.submitted += u64::from(submitted);
        state.is_stalled = self.is_stalled();
        state.executing_since = None;
        state.notify();
        // Nothing tells when a program that is no VM has sent all that it is going to.
        let is_answered_at_once = state.client == Client::Program || self.clock.is_untimed();
        drop(guard);

        if !aborts.is_empty() {
            self.complete_all();
            let mut state = self.rings.lock();
            aborts.into_iter().for_each(|id| state.complete_part(id));
            state.notify();
        } else if is_answered_at_once && !self.drive.drive_set().has_real_clock() {
            if submitted >= MIN_EARLY_WAKE {
                self.drive.drive_set().advance(&mut self.completed);
                self.deliver();
            }
            self.drain_drive();
        } else if submitted > 0 {
            self.clock.wake();
        }
    }

    /// Returns whether a request is waiting. If none is, the guest will kick for the next.
    pub fn poll_for_request(&self, busy_poll: &mut BusyPoll) -> bool {
        // A VM sends nothing until the clock thread has completed something, and needs the CPU.
        let may_poll = self.rings.lock().client == Client::Program;
        may_poll && busy_poll.wait(|| self.rings.lock().has_request())
            || self.rings.lock().enable_kicks()
    }

    /// Completes everything in flight at once, so that no completion is lost over a pause, or lands
    /// in the memory of a guest that has rebooted. A hung request ends with its failure.
    pub fn complete_all(&mut self) {
        self.drain_drive();
        // Another thread may have taken some completions from the drive, and be delivering them.
        while self.rings.lock().in_drive > 0 {
            std::thread::yield_now();
        }
        self.release_hung(|_| true);
    }

    fn take_batch(&mut self) {
        let mut state = self.rings.lock();
        let (memory, queues) = state.active_queues();
        for (index, queue) in queues {
            let (connection, table) = (self.rings.connection, queue.table());
            queue.take(memory, |taken| {
                let id = RequestId { connection, queue: index as u16, head: taken.head };
                let is_resubmitted = taken.is_resubmitted;
                self.batch.push(BatchedRequest { id, table, is_resubmitted, written: 0, parts: 0 });
            });
        }
        state.executing_since = (!self.batch.is_empty()).then(Instant::now);
    }

    /// Returns how many commands are now in flight, and the requests that abort commands.
    ///
    /// The rings are not locked meanwhile, so slow host I/O holds up no completion.
    fn execute_batch(&mut self) -> (u32, Vec<RequestId>) {
        let (memory, mut device) = (Arc::clone(&self.rings.lock().memory), lock(&self.device));
        let (mut submitted, mut aborts, mut stall) = (0, Vec::new(), None);
        for request in &mut self.batch {
            let RequestId { queue, head, .. } = request.id;
            let Ok(chain) = Chain::load(&memory, request.table, head) else {
                tracing::warn!(queue, head, "dropped a request: its descriptor chain is broken");
                continue;
            };
            let mut submitter =
                Submitter::new(&self.drive, request.id.into(), request.is_resubmitted);
            let written = device.execute(queue.into(), &chain, &mut submitter);
            request.written = u32::try_from(written).unwrap_or(u32::MAX);
            request.parts = submitter.in_flight;
            submitted += submitter.in_flight;
            // A hang with a deadline holds up the requests behind it too.
            stall = submitter.hang.filter(|hang| hang.deadline().is_some()).or(stall);
            if submitter.aborts_commands {
                aborts.push(request.id);
                request.parts += 1;
            } else if let Some(hang) = submitter.hang.or(stall) {
                self.hung.push((request.id, hang));
                request.parts += 1;
            }
        }
        (submitted, aborts)
    }

    fn drain_drive(&mut self) {
        self.drive.drain(&mut self.completed);
        self.deliver();
    }

    fn deliver(&mut self) {
        self.clock.deliver(&self.completed);
        self.completed.clear();
    }

    fn release_hung(&mut self, is_over: impl Fn(&HungCommand) -> bool) {
        let released: Vec<_> = self.hung.extract_if(.., |(_, hang)| is_over(hang)).collect();
        let mut state = self.rings.lock();
        released.into_iter().for_each(|(id, _)| state.complete_part(id));
        state.is_stalled = self.is_stalled();
        state.notify();
    }

    /// Whether a request is held back by a hang that will end by the wall clock.
    fn is_stalled(&self) -> bool {
        self.hung.iter().any(|(_, hang)| hang.deadline().is_some())
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        lock(&self.device).attach_saved_state(None);
        self.clock.disconnect(&self.rings);
    }
}
