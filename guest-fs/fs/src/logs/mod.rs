//! Which data is written together. A log is an open zone, or an open run of `batch-fit`.
//!
//! Metadata never shares a log with data. To add a scheme, write a file like `single.rs` and add
//! a line to [`BUILT_IN`].

mod hot_cold;
mod per_source;
mod single;

use crate::format::inode::Attributes;
use crate::strategy::Strategy;

pub const BUILT_IN: &[Strategy<dyn Logs>] =
    &[hot_cold::STRATEGY, single::STRATEGY, per_source::STRATEGY];

/// Logs are numbered from 0. On a drive with few zones, the highest numbers share one.
pub trait Logs: Send {
    fn count(&self) -> u8;

    /// The log for what a user wrote to `file`.
    fn for_new(&mut self, file: &Attributes) -> u8;

    /// The log for what the cleaner takes out of `log`.
    fn for_moved(&self, log: u8) -> u8;

    /// A log that is seldom read or cleaned, and so is given the slow inner zones.
    fn coldest(&self) -> Option<u8> {
        None
    }
}
