//! What it takes to write an allocator, a cleaner or a set of logs, and to give it a name.
//!
//! Implement [`Allocator`], [`Cleaner`] or [`Logs`], describe it in a [`Strategy`], and call that
//! one's `register`. `docs/extending.md` has a whole program.

mod names;
mod registry;
pub(crate) mod stored;

pub use smrlab_units::Seed;

pub use self::names::{
    AllocatorName, CleanerName, LogsName, StrategyInfo, UnknownStrategy, strategies,
};
pub use self::registry::{RegisterError, Strategy};
pub use crate::allocators::{AllocationRequest, Allocator};
pub use crate::block::Run;
pub use crate::cleaners::Cleaner;
pub use crate::format::inode::{Attributes, Ino};
pub use crate::logs::{Blocks, LogSpace, Logs};
pub use crate::space::{Holes, Victim};
