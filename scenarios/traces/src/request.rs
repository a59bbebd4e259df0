//! One request of a trace, whatever its format.

use smrlab_units::{Bytes, Time};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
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
    /// Has no offset and no length.
    Flush,
}

/// When a request was made.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Due {
    /// On the trace's own clock, which can start anywhere and can run backwards.
    At(Time),
    /// This long after the request before it had finished.
    AfterPrevious(Time),
    /// The trace has no times, or has had none since zero on its clock.
    Unstated,
}

impl Request {
    pub(crate) fn new(operation: Operation, offset: Bytes, length: Bytes, due: Due) -> Self {
        Self { operation, offset, length, due, measured: None, device: 0 }
    }

    pub fn end(&self) -> Bytes {
        self.offset + self.length
    }
}
