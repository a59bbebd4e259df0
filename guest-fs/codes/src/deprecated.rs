//! The names of the first release, kept so that programs written against it still compile.

use crate::{Code, ReadWorkload, SectorLayout, TailLatency};

#[deprecated(note = "renamed to `SectorLayout`")]
pub type Layout = SectorLayout;

#[deprecated(note = "renamed to `ReadWorkload`")]
pub type Reads = ReadWorkload;

#[deprecated(note = "renamed to `TailLatency`")]
pub type Tails = TailLatency;

impl Code {
    #[deprecated(note = "renamed to `MAX_LENGTH`")]
    pub const LONGEST: u64 = Self::MAX_LENGTH;
}
