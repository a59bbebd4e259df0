//! Which data is written together. A log is an open zone, or an open run of `batch-fit`.
//!
//! Metadata never shares a log with data. To add a scheme, write a file like `single.rs` and add
//! a line to [`BUILT_IN`].

mod adaptive;
mod dac;
mod hot_cold;
mod per_source;
mod sepbit;
mod sepgc;
mod single;

use crate::format::inode::{Attributes, Ino};
use crate::strategy::Strategy;

pub const BUILT_IN: &[Strategy<dyn Logs>] = &[
    hot_cold::STRATEGY,
    single::STRATEGY,
    per_source::STRATEGY,
    sepgc::STRATEGY,
    dac::STRATEGY,
    sepbit::STRATEGY,
    adaptive::STRATEGY,
];

/// Consecutive blocks of one file that have the same history.
///
/// Time is counted in the blocks that users have written. Unless the scheme
/// [keeps history](Logs::keeps_history), `now` and `note` are 0 and `age` is `None`.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Blocks {
    pub file: Ino,
    /// The number of the first block in its file. Cleaning does not change it.
    pub first: u64,
    pub count: u64,
    pub now: u64,
    /// The time since a user last wrote them, not counting the write that is being placed. It is
    /// `None` for their first write.
    pub age: Option<u64>,
    /// The scheme's own record of these blocks, which it may change. It starts as 0, and stays with
    /// them through overwrites, cleaning and mounts.
    pub note: u64,
}

/// What a scheme is told of the space that it works in.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct LogSpace {
    /// How many of its logs are kept apart. Those with higher numbers share the last.
    pub logs: u8,
    /// The blocks in a zone or segment. It is 1 on a drive without zones.
    pub segment: u64,
    /// The blocks in all of the space.
    pub capacity: u64,
}

/// Chooses the log for each write. Logs are numbered from 0.
pub trait Logs: Send {
    fn count(&self) -> u8;

    /// The log for `blocks` that a user wrote to `file`.
    fn for_new(&mut self, file: &Attributes, blocks: &mut Blocks) -> u8;

    /// The log for `blocks` that the cleaner takes out of `log`.
    fn for_moved(&mut self, log: u8, blocks: &mut Blocks) -> u8;

    /// Whether it needs ages and notes. They are stored with each extent, so they take some bytes
    /// of metadata, and no memory that grows with the drive.
    fn keeps_history(&self) -> bool {
        false
    }

    /// Called at each mount, before any blocks are placed.
    fn start(&mut self, _space: &LogSpace) {}

    /// Tells a scheme that keeps history of `blocks` that were freed and not overwritten.
    fn deleted(&mut self, _blocks: &Blocks) {}

    /// Tells a scheme that keeps history that a zone of `log` is empty again, `life` after its first
    /// write.
    fn reclaimed(&mut self, _log: u8, _life: u64) {}

    /// A log that is seldom read or cleaned, and so is given the slow inner zones.
    fn coldest(&self) -> Option<u8> {
        None
    }
}
