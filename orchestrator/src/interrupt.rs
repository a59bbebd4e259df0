//! Turns Ctrl-C and similar signals into a request to stop in good order.

use std::ffi::c_int;
use std::sync::OnceLock;

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};
use smrlab_harness::Interrupt;

static INTERRUPT: OnceLock<Interrupt> = OnceLock::new();

extern "C" fn handle(_signal: c_int) {
    if let Some(interrupt) = INTERRUPT.get() {
        interrupt.request();
    }
}

/// The flag that the signals set once [`catch`] has been called.
pub fn flag() -> &'static Interrupt {
    INTERRUPT.get_or_init(Interrupt::default)
}

/// From now on the first SIGINT, SIGTERM or SIGHUP only sets the [`flag`]. The same signal again
/// ends the process at once.
pub fn catch() -> nix::Result<()> {
    // The handler must not allocate, so the flag is made now.
    flag();
    let flags = SaFlags::SA_RESTART | SaFlags::SA_RESETHAND;
    let action = SigAction::new(SigHandler::Handler(handle), flags, SigSet::empty());
    for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP] {
        // SAFETY: the handler only loads and stores atomics, which is async-signal-safe.
        let earlier = unsafe { sigaction(signal, &action) }?;
        if signal == Signal::SIGHUP && matches!(earlier.handler(), SigHandler::SigIgn) {
            // SAFETY: this puts back "ignore", which `nohup` chose, and which runs no code.
            unsafe { sigaction(signal, &earlier) }?;
        }
    }
    Ok(())
}

pub fn requested() -> bool {
    flag().is_requested()
}
