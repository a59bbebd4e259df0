//! The names of release 0.1.0 that have since changed.

#[deprecated(note = "renamed to `TraceRequest`")]
pub type Request = crate::TraceRequest;

#[deprecated(note = "renamed to `DirectionStats`")]
pub type Direction = crate::DirectionStats;
