//! A virtqueue that stays alive while the front end exchanges its descriptors.
//!
//! QEMU lets the guest run on without waiting for its messages to be handled, so requests are
//! served while a ring is only half set up.

use std::fs::File;
use std::io;
use std::sync::MutexGuard;

use delegate::delegate;
use vhost_user_backend::{VringMutex, VringState, VringStateGuard, VringStateMutGuard, VringT};
use virtio_queue::{Error, QueueT};
use vm_memory::{GuestMemoryAtomic, GuestMemoryMmap};

pub(crate) type Memory = GuestMemoryAtomic<GuestMemoryMmap>;

#[derive(Clone)]
pub(crate) struct Vring(VringMutex);

impl<'a> VringStateGuard<'a, Memory> for Vring {
    type G = MutexGuard<'a, VringState>;
}

impl<'a> VringStateMutGuard<'a, Memory> for Vring {
    type G = MutexGuard<'a, VringState>;
}

impl VringT<Memory> for Vring {
    fn new(memory: Memory, max_queue_size: u16) -> Result<Self, Error> {
        VringMutex::new(memory, max_queue_size).map(Self)
    }

    /// The guest never hears of answers that were announced on the last descriptor, or on none.
    /// One interrupt too many does no harm.
    fn set_call(&self, file: Option<File>) {
        self.0.set_call(file);
        let state = self.0.get_ref();
        if state.get_queue().ready() {
            // It fails only once the front end has gone.
            let _ = state.signal_used_queue();
        }
    }

    /// The descriptor that woke the worker may have been replaced or drained since. An error would
    /// end the worker.
    fn read_kick(&self) -> io::Result<bool> {
        match self.0.read_kick() {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                Ok(self.0.get_ref().is_enabled())
            }
            outcome => outcome,
        }
    }

    delegate! {
        to self.0 {
            fn get_ref(&self) -> MutexGuard<'_, VringState>;
            fn get_mut(&self) -> MutexGuard<'_, VringState>;
            fn add_used(&self, head: u16, length: u32) -> Result<(), Error>;
            fn signal_used_queue(&self) -> io::Result<()>;
            fn enable_notification(&self) -> Result<bool, Error>;
            fn disable_notification(&self) -> Result<(), Error>;
            fn needs_notification(&self) -> Result<bool, Error>;
            fn set_enabled(&self, enabled: bool);
            fn set_queue_info(&self, table: u64, available: u64, used: u64) -> Result<(), Error>;
            fn queue_next_avail(&self) -> u16;
            fn set_queue_next_avail(&self, index: u16);
            fn set_queue_next_used(&self, index: u16);
            fn queue_used_idx(&self) -> Result<u16, Error>;
            fn set_queue_size(&self, size: u16);
            fn set_queue_event_idx(&self, enabled: bool);
            fn set_queue_ready(&self, ready: bool);
            fn set_kick(&self, file: Option<File>);
            fn set_err(&self, file: Option<File>);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::fd::OwnedFd;

    use nix::sys::eventfd::{EfdFlags, EventFd};

    use super::*;

    #[test]
    fn a_kick_that_is_gone_when_it_is_read_is_no_error() {
        let vring = Vring::new(Memory::new(GuestMemoryMmap::new()), 16).unwrap();
        let empty = EventFd::from_flags(EfdFlags::EFD_NONBLOCK).unwrap();
        vring.set_kick(Some(OwnedFd::from(empty).into()));
        vring.set_enabled(true);
        assert!(vring.read_kick().unwrap());
    }
}
