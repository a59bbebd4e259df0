//! The versions that a file's data has had since it was last synced.

use std::ops::Range;

use rangemap::RangeMap;

use super::operation::RangeCall;

/// Where bytes came from: the operation that wrote them, and how far they have moved since.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Source {
    pub op: usize,
    moved: i64,
}

impl Source {
    /// The offset at which the byte that is now at `offset` was written.
    pub fn written_at(self, offset: u64) -> u64 {
        offset.wrapping_add_signed(-self.moved)
    }
}

/// A file's size and data at one moment. Bytes that have no source are zero.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Version {
    pub size: u64,
    pub data: RangeMap<u64, Source>,
}

impl Version {
    pub fn truncated(&self, size: u64) -> Self {
        Self { size, ..self.zeroed_from(size) }
    }

    pub fn zeroed_from(&self, offset: u64) -> Self {
        let mut next = self.clone();
        next.data.remove(offset..u64::MAX);
        next
    }

    /// The version after operation number `op`, which acts on `bytes`.
    pub fn after(&self, call: RangeCall, bytes: Range<u64>, op: usize) -> Self {
        use RangeCall::*;
        let (mut next, length) = (self.clone(), (bytes.end - bytes.start) as i64);
        match call {
            Write | Direct | Mapped => next.data.insert(bytes.clone(), Source { op, moved: 0 }),
            Punch | Zero | ZeroKeepSize => next.data.remove(bytes.clone()),
            Allocate | AllocateKeepSize => {}
            Collapse => return self.moved(bytes.end, -length),
            Insert => return self.moved(bytes.start, length),
        }
        if !matches!(call, AllocateKeepSize | Punch | ZeroKeepSize) {
            next.size = next.size.max(bytes.end);
        }
        next
    }

    /// Moves everything from `start` on by `distance`.
    fn moved(&self, start: u64, distance: i64) -> Self {
        let shift = |offset: u64| offset.wrapping_add_signed(distance);
        let mut next = self.zeroed_from(start.min(shift(start)));
        for (bytes, source) in self.data.overlapping(start..u64::MAX) {
            let source = Source { moved: source.moved + distance, ..*source };
            next.data.insert(shift(bytes.start.max(start))..shift(bytes.end), source);
        }
        Self { size: shift(self.size), ..next }
    }
}
