//! Cleaning that has taken effect, and whose time the next writes have yet to wait for.
//!
//! A round of cleaning reads entries back from the ring, and then rewrites their bands. The heads
//! do that in turns, between which the firmware lets a write in.

use std::collections::VecDeque;

use smrlab_mechanics::Step;
use smrlab_units::Extent;

use super::batch::BATCH_ENTRIES;

/// The entries that are read back in one turn. Each costs about half a revolution, so on the
/// Archive a turn takes the tenth of a second for which most of its delayed writes wait.
const READS_PER_TURN: usize = 19;

#[derive(Debug, Default)]
pub(super) struct Backlog {
    turns: VecDeque<Vec<Step>>,
}

impl Backlog {
    /// Adds the `steps` of a round that has freed this many `entries` of the map.
    pub fn add_round(&mut self, steps: Vec<Step>, ring: Extent, entries: u64) {
        let is_read_back =
            |step: &Step| matches!(step, Step::Read(from) if ring.contains(from.start));
        let (reads, rewrites): (Vec<_>, Vec<_>) = steps.into_iter().partition(is_read_back);
        let turns = reads.chunks_exact(READS_PER_TURN);
        let mut turn = turns.remainder().to_vec();
        self.turns.extend(turns.map(<[Step]>::to_vec));
        // While the heads rewrite bands, writes can only wait in the open batch. If the round frees
        // room for more than that holds, it fills, and one write waits until the heads are back.
        // Otherwise the few writes that will fit are spread over the passes.
        for pass in rewrites {
            turn.push(pass);
            if entries < BATCH_ENTRIES {
                self.turns.push_back(std::mem::take(&mut turn));
            }
        }
        self.turns.extend((!turn.is_empty()).then_some(turn));
    }

    /// The turns that one write waits for, so that all are over when `later_writes` more have used
    /// the room that is left.
    pub fn take_share(&mut self, later_writes: u64) -> Vec<Step> {
        let share = (self.turns.len() as u64).div_ceil(later_writes + 1);
        self.turns.drain(..share as usize).flatten().collect()
    }

    pub fn take_turn(&mut self) -> Option<Vec<Step>> {
        self.turns.pop_front()
    }

    pub fn is_empty(&self) -> bool {
        self.turns.is_empty()
    }
}
