//! One request of a trace, whatever its format.

use smrlab_units::{Bytes, Time};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct TraceRequest {
    pub operation: Operation,
    pub offset: Bytes,
    pub length: Bytes,
    pub due: Due,
    /// How long the traced drive took, if the trace says.
    pub measured: Option<Time>,
    /// An index into [`crate::Trace::devices`].
    pub device: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Read,
    Write,
    Discard,
    /// A cache flush. Its offset and length are zero.
    Flush,
}

/// When a request was made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Due {
    /// At this time on the trace's own clock, which can start anywhere and can run backwards.
    At(Time),
    /// This long after the request before it had finished.
    AfterPrevious(Time),
    /// The trace states no time for this request. If it states times later, this request is at zero
    /// on its clock.
    Unstated,
}

impl TraceRequest {
    pub(crate) fn new(operation: Operation, offset: Bytes, length: Bytes, due: Due) -> Self {
        Self { operation, offset, length, due, measured: None, device: 0 }
    }

    pub fn end(&self) -> Bytes {
        self.offset + self.length
    }
}
