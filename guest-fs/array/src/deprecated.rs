//! The names of the first release, kept so that programs written against it still compile.

use crate::{Array, ArrayConfig, Completion};

/// Deprecated: renamed to `ArrayRequest`. This is a re-export, which the compiler cannot warn of,
/// because a type alias would break `use smrlab_array::Request::Flush`.
pub use crate::ArrayRequest as Request;

#[deprecated(note = "renamed to `ArrayConfig`")]
pub type Design = ArrayConfig;

#[deprecated(note = "renamed to `Completion`")]
pub type Done = Completion;

impl Array {
    #[deprecated(note = "renamed to `member_drives`")]
    pub fn roster(&self) -> &[Option<usize>] {
        self.member_drives()
    }
}
