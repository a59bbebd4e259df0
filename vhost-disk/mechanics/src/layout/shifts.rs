//! How defects move blocks from where they would lie on a defect-free surface.

/// Sorted pairs of a position and a shift: from that position on, blocks lie that many slots
/// further.
#[derive(Debug, Clone, Default)]
pub(super) struct Shifts(Vec<(u64, i64)>);

/// A position after shifting, and how many positions around it moved with it.
pub(super) struct Shifted {
    pub position: u64,
    pub behind: u64,
    pub ahead: u64,
}

impl Shifts {
    /// Shifts everything from `from` on, replacing what was set there before.
    pub fn set_from(&mut self, from: u64, shift: i64) {
        self.0.truncate(self.0.partition_point(|&(start, _)| start < from));
        self.0.push((from, shift));
    }

    /// Remaps `length` positions, starting at `position`, to `to`. Their neighbours stay where they
    /// are.
    pub fn relocate(&mut self, position: u64, length: u64, to: u64) {
        let next = position + length;
        let after = (next, self.apply(next).position as i64 - next as i64);
        let first = self.0.partition_point(|&(start, _)| start < position);
        let last = self.0.partition_point(|&(start, _)| start <= next);
        self.0.splice(first..last, [(position, to as i64 - position as i64), after]);
    }

    pub fn apply(&self, position: u64) -> Shifted {
        let next = self.0.partition_point(|&(start, _)| start <= position);
        let (start, shift) = next.checked_sub(1).map_or((0, 0), |index| self.0[index]);
        Shifted {
            position: position.saturating_add_signed(shift),
            behind: position - start,
            ahead: self.0.get(next).map_or(u64::MAX, |&(start, _)| start - position),
        }
    }
}
