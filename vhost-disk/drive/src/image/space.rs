//! Which parts of an image file are free.

use std::collections::{BTreeMap, BTreeSet};

use smrlab_units::Sectors;

use crate::state::Slot;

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

    pub fn between(start: Slot, end: Slot) -> Self {
        Self { start, length: Sectors(end.0 - start.0) }
    }
}

/// Sorts `spans`, and merges those that are adjacent.
pub(super) fn joined(spans: &mut [Span]) -> impl Iterator<Item = Span> {
    spans.sort_unstable_by_key(|span| span.start);
    let runs = spans.chunk_by(|before, after| before.end() == after.start);
    runs.map(|run| Span::between(run[0].start, run[run.len() - 1].end()))
}

/// How many holes that are too small [`Space::take_next`] passes over.
const MAX_PASSED: usize = 16;

#[derive(Debug)]
pub(super) struct Space {
    holes: BTreeMap<Slot, Sectors>,
    holes_by_length: BTreeSet<(Sectors, Slot)>,
    /// Everything from here on is free.
    end: Slot,
    in_holes: Sectors,
    /// Where [`Space::take_next`] goes on.
    next: Slot,
    /// The rest of the hole at `next`. It is kept out of the maps while it is being used up.
    claimed: Sectors,
}

impl Space {
    pub fn starting_at(end: Slot) -> Self {
        let (holes, holes_by_length, in_holes, claimed) = Default::default();
        Self { holes, holes_by_length, end, in_holes, next: end, claimed }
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

    pub fn used(&self) -> Sectors {
        Sectors(self.end.0) - self.in_holes - self.claimed
    }

    /// All the free space of a file that ends at `file_end`.
    pub fn free_below(&mut self, file_end: Slot) -> impl Iterator<Item = Span> {
        self.release_claimed();
        let holes = self.holes.iter().map(|(&start, &length)| Span { start, length });
        holes.chain([Span::between(self.end, file_end.max(self.end))])
    }

    /// Best fit, so that the file grows only when no hole will do.
    pub fn take(&mut self, length: Sectors) -> Span {
        self.release_claimed();
        let claimed = self.claim(self.best_fit(length), length);
        let span = Span { start: claimed.start, length };
        self.add_hole(Span::between(span.end(), claimed.end()));
        span
    }

    /// Next fit, so that consecutive allocations lie close together. Before each lap of the file, the
    /// file grows until its holes add up to `slack`.
    pub fn take_next(&mut self, length: Sectors, slack: Sectors) -> Span {
        if self.claimed < length {
            self.release_claimed();
            let claimed = self.claim(self.next_fit(length, slack), length);
            (self.next, self.claimed) = (claimed.start, claimed.length);
        }
        let span = Span { start: self.next, length };
        (self.next, self.claimed) = (span.end(), self.claimed - length);
        span
    }

    fn best_fit(&self, length: Sectors) -> Option<Span> {
        let best = self.holes_by_length.range((length, Slot(0))..).next();
        best.map(|&(length, start)| Span { start, length })
    }

    fn next_fit(&self, length: Sectors, slack: Sectors) -> Option<Span> {
        let lap_has_ended = self.holes.last_key_value().is_none_or(|(&last, _)| last < self.next);
        if lap_has_ended && self.in_holes < slack {
            return None;
        }
        let ahead = self.holes.range(if lap_has_ended { Slot(0) } else { self.next }..);
        let mut ahead = ahead.take(MAX_PASSED).map(|(&start, &length)| Span { start, length });
        ahead.find(|hole| hole.length >= length).or_else(|| self.best_fit(length))
    }

    /// All of `hole`, or else `length` at the end of the file.
    fn claim(&mut self, hole: Option<Span>, length: Sectors) -> Span {
        let claimed = hole.unwrap_or(Span { start: self.end, length });
        match hole {
            Some(hole) => self.remove_hole(hole),
            None => self.end = claimed.end(),
        }
        claimed
    }

    fn release_claimed(&mut self) {
        let rest = Span { start: self.next, length: std::mem::take(&mut self.claimed) };
        if rest.length > Sectors(0) {
            self.free(rest);
        }
    }

    pub fn free(&mut self, mut span: Span) {
        let nearest = self.holes.range(..=span.end()).rev();
        let mut nearest = nearest.map(|(&start, &length)| Span { start, length }).peekable();
        let after = nearest.next_if(|after| after.start == span.end());
        let before = nearest.next_if(|before| before.end() == span.start);
        for hole in [before, after].into_iter().flatten() {
            self.remove_hole(hole);
            span = Span { start: span.start.min(hole.start), length: span.length + hole.length };
        }
        if span.end() == self.end { self.end = span.start } else { self.add_hole(span) }
    }

    fn add_hole(&mut self, hole: Span) {
        if hole.length > Sectors(0) {
            self.holes.insert(hole.start, hole.length);
            self.holes_by_length.insert((hole.length, hole.start));
            self.in_holes += hole.length;
        }
    }

    fn remove_hole(&mut self, hole: Span) {
        self.holes.remove(&hole.start);
        self.holes_by_length.remove(&(hole.length, hole.start));
        self.in_holes -= hole.length;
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
            space.free(spans[index]);
        }
        assert_eq!(space.take(Sectors(9)).start, Slot(1));
        assert_eq!(space.take(Sectors(1)).start, Slot(11));
    }

    #[test]
    fn random_overwrites_land_close_together_in_a_bounded_file() {
        const LIVE: u64 = 3000;
        for slack in [LIVE / 2, 900] {
            let mut space = Space::starting_at(Slot(0));
            let mut live: Vec<_> = (0..LIVE).map(|_| space.take(Sectors(1))).collect();
            let (mut last, mut jumps) = (Slot(0), 0);
            for round in 0..10 * LIVE {
                let new = space.take_next(Sectors(1), Sectors(slack));
                jumps += u64::from(new.start.0.abs_diff(last.0) > 16);
                last = new.start;
                let old = &mut live[(smrlab_units::Seed(1).with(round).0 % LIVE) as usize];
                space.free(std::mem::replace(old, new));
                assert!(space.end().0 <= LIVE + slack + 2);
            }
            assert!(jumps < LIVE / 10, "{jumps}");
        }
    }

    #[test]
    fn a_slot_used_twice_is_noticed() {
        let span = |start, length| Span { start: Slot(start), length: Sectors(length) };
        assert!(Space::around(Slot(1), vec![span(4, 2), span(1, 3)]).is_some());
        assert!(Space::around(Slot(1), vec![span(4, 2), span(1, 4)]).is_none());
    }
}
