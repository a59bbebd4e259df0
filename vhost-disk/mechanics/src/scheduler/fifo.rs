//! First in, first out.

use super::{Candidates, Scheduler};

#[derive(Debug)]
pub(super) struct Fifo;

impl Scheduler for Fifo {
    fn choose(&mut self, _: &Candidates<'_>) -> usize {
        0
    }
}
