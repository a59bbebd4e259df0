//! When the space of old data may be used again.
//!
//! Space is first *released*, when an edit that replaces its data is logged. Once that edit is
//! committed, the space is free if it was allocated after the last sync. Otherwise a crash of the
//! host could bring back a state that refers to it, so it is *pinned* until the next sync.

use rangemap::RangeSet;
use smrlab_units::Sectors;

use super::space::{Span, joined};
use crate::state::Slot;

/// Space that holds old data.
#[derive(Default)]
pub(super) struct Garbage {
    pub spans: Vec<Span>,
    /// The parts of `spans` that are also to be punched out of the file.
    pub to_punch: Vec<Span>,
}

#[derive(Default)]
pub(super) struct Reclaim {
    released: Garbage,
    pinned: Garbage,
    pinned_length: Sectors,
    /// What has been allocated since the last sync.
    unsynced: RangeSet<Slot>,
    /// Allocations that are yet to be added to `unsynced`. Most are never looked up, since a sync
    /// comes first.
    allocated: Vec<Span>,
}

impl Reclaim {
    pub fn note_allocated(&mut self, span: Span) {
        match self.allocated.last_mut() {
            Some(last) if last.end() == span.start => last.length += span.length,
            _ => self.allocated.push(span),
        }
    }

    pub fn release(&mut self, span: Span, punch: bool) {
        self.released.spans.push(span);
        self.released.to_punch.extend(punch.then_some(span));
    }

    pub fn pinned_length(&self) -> Sectors {
        self.pinned_length
    }

    /// Pins all released space.
    pub fn pin_all(&mut self) {
        self.released.spans.iter().for_each(|span| self.pinned_length += span.length);
        self.pinned.spans.append(&mut self.released.spans);
        self.pinned.to_punch.append(&mut self.released.to_punch);
    }

    /// Pins the released space that the synced state may refer to, and returns the rest.
    pub fn pin_synced(&mut self) -> Garbage {
        for run in joined(&mut self.allocated) {
            // Space that is used over and over is in the set already, and a lookup is cheaper.
            let known = self.unsynced.get(&run.start).is_some_and(|known| run.end() <= known.end);
            if !known {
                self.unsynced.insert(run.start..run.end());
            }
        }
        self.allocated.clear();
        let Self { released, pinned, unsynced, .. } = self;
        let (mut free, already_pinned) = (Garbage::default(), pinned.spans.len());
        split(&mut released.spans, unsynced, &mut free.spans, &mut pinned.spans);
        split(&mut released.to_punch, unsynced, &mut free.to_punch, &mut pinned.to_punch);
        pinned.spans[already_pinned..].iter().for_each(|span| self.pinned_length += span.length);
        free
    }

    /// The file has been synced. Returns the space that was pinned.
    pub fn unpin(&mut self) -> Garbage {
        self.unsynced.clear();
        self.allocated.clear();
        self.pinned_length = Sectors(0);
        std::mem::take(&mut self.pinned)
    }
}

/// Empties `spans` into the parts that lie `inside` the set, and those `outside` it.
fn split(
    spans: &mut Vec<Span>,
    set: &RangeSet<Slot>,
    inside: &mut Vec<Span>,
    outside: &mut Vec<Span>,
) {
    for run in joined(spans) {
        let mut at = run.start;
        for range in set.overlapping(run.start..run.end()) {
            let (start, end) = (range.start.max(at), range.end.min(run.end()));
            outside.extend((at < start).then(|| Span::between(at, start)));
            inside.push(Span::between(start, end));
            at = end;
        }
        outside.extend((at < run.end()).then(|| Span::between(at, run.end())));
    }
    spans.clear();
}
