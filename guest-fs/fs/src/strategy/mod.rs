//! What it takes to write an allocator, a cleaner or a set of logs, and to give it a name.

mod names;
mod registry;
pub(crate) mod stored;

pub use self::names::{AllocatorName, CleanerName, LogsName};
pub use self::names::{StrategyInfo, UnknownStrategy, strategies};
pub use self::registry::Strategy;
