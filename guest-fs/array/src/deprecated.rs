//! The names of the first release, kept so that programs written against it still compile.

use crate::{ArrayConfig, Completion};

/// Deprecated: renamed to `ArrayRequest`. This is a re-export, which the compiler cannot warn of,
/// because a type alias would break `use smrlab_array::Request::Flush`.
pub use crate::ArrayRequest as Request;

#[deprecated(note = "renamed to `ArrayConfig`")]
pub type Design = ArrayConfig;

#[deprecated(note = "renamed to `Completion`")]
pub type Done = Completion;
