//! Ctrl-C and its kin, turned into a request to stop in good order.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering};

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

static REQUESTED: AtomicBool = AtomicBool::new(false);

extern "C" fn note(_signal: c_int) {
    REQUESTED.store(true, Ordering::Relaxed);
}

/// From now on the first SIGINT, SIGTERM or SIGHUP only sets [`requested`]. The same signal again
/// ends the process at once.
pub fn catch() -> nix::Result<()> {
    let flags = SaFlags::SA_RESTART | SaFlags::SA_RESETHAND;
    let action = SigAction::new(SigHandler::Handler(note), flags, SigSet::empty());
    for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP] {
        // SAFETY: the handler only stores to an atomic, which is safe in a signal handler.
        let earlier = unsafe { sigaction(signal, &action) }?;
        if signal == Signal::SIGHUP && matches!(earlier.handler(), SigHandler::SigIgn) {
            // SAFETY: this puts back "ignore", which `nohup` chose, and which runs no code.
            unsafe { sigaction(signal, &earlier) }?;
        }
    }
    Ok(())
}

pub fn requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}
