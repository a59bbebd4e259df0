//! The virtqueues of one connection. Its own thread takes requests off them, and any thread may
//! complete one.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use nix::unistd::Pid;
use smrlab_drive::Token;
use vm_memory::GuestMemoryMmap;

use crate::device::QueueRole;
use crate::virtqueue::Virtqueue;

/// QEMU's default is a queue for each CPU.
pub(crate) const MAX_QUEUES: usize = 64;

/// What is at the other end of a connection.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Client {
    /// An ordinary program, such as one that uses libblkio.
    #[default]
    Program,
    /// A virtual machine, with its process if we can see that.
    Vm(Option<Pid>),
}

/// Names a request in flight. The drive hands it back as a [`Token`].
#[derive(Debug, Clone, Copy)]
pub(crate) struct RequestId {
    pub connection: u32,
    pub queue: u16,
    pub head: u16,
}

impl From<RequestId> for Token {
    fn from(id: RequestId) -> Self {
        Self(u64::from(id.connection) << 32 | u64::from(id.queue) << 16 | u64::from(id.head))
    }
}

impl From<Token> for RequestId {
    fn from(Token(token): Token) -> Self {
        Self { connection: (token >> 32) as u32, queue: (token >> 16) as u16, head: token as u16 }
    }
}

pub(crate) struct Rings {
    pub connection: u32,
    state: Mutex<RingState>,
}

#[derive(Default)]
pub(crate) struct RingState {
    pub memory: Arc<GuestMemoryMmap>,
    /// As many as the front end has named.
    pub queues: Vec<Virtqueue>,
    pub client: Client,
    /// The commands that the drive has yet to complete. It is below zero while completions overtake
    /// the execution of their requests.
    pub in_drive: i64,
    /// How many commands have gone to the drive in all.
    pub submitted: u64,
    /// Since when the connection's thread has been executing requests, if it is.
    pub executing_since: Option<Instant>,
    /// A hung command holds up the requests behind it.
    pub is_stalled: bool,
}

impl Rings {
    pub fn new(connection: u32) -> Self {
        Self { connection, state: Mutex::default() }
    }

    pub fn lock(&self) -> MutexGuard<'_, RingState> {
        crate::lock(&self.state)
    }

    /// Completes those of the drive's commands that are this connection's. Returns whether the
    /// guest was interrupted.
    pub fn complete(&self, tokens: &[Token]) -> bool {
        let mut state = self.lock();
        for id in tokens.iter().map(|&token| RequestId::from(token)) {
            if id.connection == self.connection {
                state.in_drive -= 1;
                state.complete_part(id);
            }
        }
        state.notify()
    }
}

impl RingState {
    /// The queues from which requests are to be taken, each with its number.
    pub fn active_queues(
        &mut self,
    ) -> (&GuestMemoryMmap, impl Iterator<Item = (usize, &mut Virtqueue)>) {
        let is_stalled = self.is_stalled;
        let is_active = move |(_, queue): &(usize, &mut Virtqueue)| {
            queue.carries_requests() && (!is_stalled || queue.role == QueueRole::Control)
        };
        (&self.memory, self.queues.iter_mut().enumerate().filter(is_active))
    }

    pub fn has_request(&mut self) -> bool {
        let (memory, mut queues) = self.active_queues();
        queues.any(|(_, queue)| queue.has_request(memory))
    }

    /// Returns whether a request came while kicks were off.
    pub fn enable_kicks(&mut self) -> bool {
        let (memory, queues) = self.active_queues();
        queues.fold(false, |found, (_, queue)| queue.enable_kicks(memory) | found)
    }

    pub fn complete_part(&mut self, id: RequestId) {
        if let Some(queue) = self.queues.get_mut(usize::from(id.queue)) {
            queue.complete_part(&self.memory, id.head);
        }
    }

    /// Returns whether the guest was interrupted.
    pub fn notify(&mut self) -> bool {
        self.queues.iter_mut().fold(false, |sent, queue| queue.notify(&self.memory) | sent)
    }
}
