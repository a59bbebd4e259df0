//! The names of the first release, kept so that programs written against it still compile.

use crate::{FsckReport, ScrubReport};

#[deprecated(note = "renamed to `FsckReport`")]
pub type Report = FsckReport;

#[deprecated(note = "renamed to `ScrubReport`")]
pub type Scrubbed = ScrubReport;
