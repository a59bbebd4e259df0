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
    /// Whether a write is on the medium when it completes (FUA).
    pub force_unit_access: bool,
    /// What the request does to a zone. An append's `operation` is a write. That of the others is a
    /// discard of no bytes, at the zone's start.
    pub zone: Option<ZoneOperation>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Read,
    Write,
    Discard,
    /// A cache flush. Its offset and length are zero.
    Flush,
}

/// A command for a zoned drive.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ZoneOperation {
    /// A write at the write pointer of the zone that holds the request's offset.
    Append,
    Reset,
    ResetAll,
    Finish,
    Open,
    Close,
    /// One of the others but an append. Older kernels, such as Linux 6.12, log them all alike.
    Unnamed,
}

impl ZoneOperation {
    pub(crate) fn operation(self) -> Operation {
        if self == Self::Append { Operation::Write } else { Operation::Discard }
    }
}

impl Operation {
    /// What a SCSI operation code does, if it is a READ, a WRITE or a SYNCHRONIZE CACHE.
    pub(crate) fn of_scsi(code: u8) -> Option<Self> {
        match code {
            0x08 | 0x28 | 0xa8 | 0x88 => Some(Self::Read),
            0x0a | 0x2a | 0xaa | 0x8a | 0x2e | 0xae | 0x8e => Some(Self::Write),
            0x35 | 0x91 => Some(Self::Flush),
            _ => None,
        }
    }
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

impl Due {
    /// For a log that has a request when it completes. The clock is moved on by a day, since the
    /// first requests were made before the log's own clock started.
    pub(crate) fn before_completion(completed: Time, latency: Time) -> Self {
        Self::At(completed + Time::seconds(86_400) - latency)
    }
}

impl TraceRequest {
    pub(crate) fn new(operation: Operation, offset: Bytes, length: Bytes, due: Due) -> Self {
        let (measured, device, force_unit_access, zone) = Default::default();
        Self { operation, offset, length, due, measured, device, force_unit_access, zone }
    }

    pub(crate) fn flush(due: Due) -> Self {
        Self::new(Operation::Flush, Bytes(0), Bytes(0), due)
    }

    pub(crate) fn on_zone(zone: ZoneOperation, offset: Bytes, length: Bytes, due: Due) -> Self {
        let length = if zone == ZoneOperation::Append { length } else { Bytes(0) };
        Self { zone: Some(zone), ..Self::new(zone.operation(), offset, length, due) }
    }

    pub fn end(&self) -> Bytes {
        self.offset + self.length
    }
}
