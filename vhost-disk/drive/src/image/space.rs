//! Which parts of an image file are free.

use std::collections::{BTreeMap, BTreeSet};

use smrlab_units::Sectors;

use crate::medium::state::Slot;

/// Consecutive slots.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Span {
    pub start: Slot,
    pub length: Sectors,
}

impl Span {
    pub fn end(self) -> Slot {
        Slot(self.start.0.saturating_add(self.length.0))
    }

    fn between(start: Slot, end: Slot) -> Self {
        Self { start, length: Sectors(end.0 - start.0) }
    }
}

/// Best fit, so that the file grows only when no hole will do.
#[derive(Debug)]
pub(super) struct Space {
    holes: BTreeMap<Slot, Sectors>,
    holes_by_length: BTreeSet<(Sectors, Slot)>,
    /// Everything from here on is free.
    end: Slot,
}

impl Space {
    pub fn starting_at(end: Slot) -> Self {
        Self { holes: BTreeMap::new(), holes_by_length: BTreeSet::new(), end }
    }

    /// The space from `first` on that `used` leaves, or `None` if two of them share a slot.
    pub fn around(first: Slot, mut used: Vec<Span>) -> Option<Self> {
        used.sort_unstable();
        let mut space = Self::starting_at(first);
        for span in used {
            if span.start < space.end {
                return None;
            }
            space.add_hole(Span::between(space.end, span.start));
            space.end = span.end();
        }
        Some(space)
    }

    pub fn end(&self) -> Slot {
        self.end
    }

    pub fn take(&mut self, length: Sectors) -> Span {
        let Some(&(room, start)) = self.holes_by_length.range((length, Slot(0))..).next() else {
            let span = Span { start: self.end, length };
            self.end = span.end();
            return span;
        };
        let (hole, span) = (Span { start, length: room }, Span { start, length });
        self.remove_hole(hole);
        self.add_hole(Span::between(span.end(), hole.end()));
        span
    }

    pub fn give_back(&mut self, mut span: Span) {
        let before = self.holes.range(..span.start).next_back();
        let before = before.map(|(&start, &length)| Span { start, length });
        if let Some(before) = before.filter(|before| before.end() == span.start) {
            self.remove_hole(before);
            span = Span::between(before.start, span.end());
        }
        if let Some(&length) = self.holes.get(&span.end()) {
            self.remove_hole(Span { start: span.end(), length });
            span.length += length;
        }
        if span.end() == self.end { self.end = span.start } else { self.add_hole(span) }
    }

    fn add_hole(&mut self, hole: Span) {
        if hole.length > Sectors(0) {
            self.holes.insert(hole.start, hole.length);
            self.holes_by_length.insert((hole.length, hole.start));
        }
    }

    fn remove_hole(&mut self, hole: Span) {
        self.holes.remove(&hole.start);
        self.holes_by_length.remove(&(hole.length, hole.start));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbouring_holes_join_and_are_used_again() {
        let mut space = Space::starting_at(Slot(1));
        let spans = [2, 3, 4, 1].map(|length| space.take(Sectors(length)));
        for index in [0, 2, 1] {
            space.give_back(spans[index]);
        }
        assert_eq!(space.take(Sectors(9)).start, Slot(1));
        assert_eq!(space.take(Sectors(1)).start, Slot(11));
    }

    #[test]
    fn a_slot_used_twice_is_noticed() {
        let span = |start, length| Span { start: Slot(start), length: Sectors(length) };
        assert!(Space::around(Slot(1), vec![span(4, 2), span(1, 3)]).is_some());
        assert!(Space::around(Slot(1), vec![span(4, 2), span(1, 4)]).is_none());
    }
}
