//! Busy polling: spinning briefly for the next request before sleeping, because a wake-up costs
//! more than serving a request does.

use std::time::{Duration, Instant};

/// How long one poll spins.
const WINDOW: Duration = Duration::from_micros(50);
/// With at most one poll in 1,024 waits, polling costs next to nothing where it never succeeds:
/// with an emulated guest, or with a client that is waiting for this very CPU.
const MAX_BACKOFF: u32 = 1023;

/// A busy poll with exponential backoff. Each poll that finds nothing doubles the number of waits
/// that do not poll, and each poll that finds a request halves it.
#[derive(Debug, Default)]
pub struct BusyPoll {
    /// How many waits to skip after a poll that found nothing.
    backoff: u32,
    skipped: u32,
}

impl BusyPoll {
    /// Spins until `has_requests` is true or the window ends, unless it is backing off. The caller
    /// should sleep if this returns false.
    pub fn wait(&mut self, has_requests: impl Fn() -> bool) -> bool {
        if self.skipped < self.backoff {
            self.skipped += 1;
            return false;
        }
        let began = Instant::now();
        let mut found = has_requests();
        while !found && began.elapsed() < WINDOW {
            std::hint::spin_loop();
            found = has_requests();
        }
        self.backoff = if found { self.backoff / 2 } else { MAX_BACKOFF.min(2 * self.backoff + 1) };
        self.skipped = if found { self.backoff } else { 0 };
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn backs_off_after_polls_that_find_nothing() {
        let mut poll = BusyPoll::default();
        // The first and third waits poll, which leaves three waits to skip.
        (0..3).for_each(|_| assert!(!poll.wait(|| false)));
        let found = [(); 5].map(|()| poll.wait(|| true));
        assert_eq!(found, [false, false, false, true, true]);
    }
}
