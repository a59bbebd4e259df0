//! Looks for the next request before going to sleep, since a wake-up costs more than a request.

use std::time::{Duration, Instant};

const WINDOW: Duration = Duration::from_micros(50);
/// So an emulated guest, or a client that is waiting for this very CPU, costs next to nothing.
const LONGEST_REST: u32 = 1023;

/// After each look in vain, it skips twice as many.
#[derive(Debug, Default)]
pub struct Polling {
    rest: u32,
    skipped: u32,
}

impl Polling {
    /// Gives whether `has_requests` came true in time.
    pub fn wait(&mut self, has_requests: impl Fn() -> bool) -> bool {
        if self.skipped < self.rest {
            self.skipped += 1;
            return false;
        }
        let began = Instant::now();
        let mut found = has_requests();
        while !found && began.elapsed() < WINDOW {
            std::hint::spin_loop();
            found = has_requests();
        }
        self.rest = if found { self.rest / 2 } else { LONGEST_REST.min(2 * self.rest + 1) };
        self.skipped = if found { self.rest } else { 0 };
        found
    }
}
