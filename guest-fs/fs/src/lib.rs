//! A crash-consistent filesystem for Caveat Scriptor, host-managed and conventional drives.
//!
//! Metadata is one copy-on-write tree (`store`) in the part of the drive that takes random writes.
//! File data goes to the rest (`space`), where an allocator, a cleaner and a set of logs, each
//! chosen at [`mkfs`], decide its place.

mod allocators;
mod block;
mod cleaners;
mod deprecated;
mod disk;
mod error;
mod filesystem;
mod format;
mod fsck;
mod layout;
mod logs;
mod mkfs;
mod objects;
mod options;
mod sizing;
mod space;
mod spare;
mod statistics;
mod store;
mod strategy;

pub use deprecated::*;
pub use error::{Error, Result};
pub use filesystem::{
    Allocate, CLASS_XATTR, Changes, DamagedFile, Filesystem, Info, Rename, ScrubReport, SetXattr,
    Slice, SpaceMap, Usage,
};
pub use format::entry::Entry;
pub use format::inode::{Access, Attributes, Ino, Kind};
pub use fsck::{FsckReport, fsck};
pub use layout::Medium;
pub use mkfs::{is_blank, mkfs};
pub use objects::{ObjectId, ObjectStore};
pub use options::{Cleaning, MkfsOptions, MountOptions};
pub use smrlab_codes::Class;
pub use spare::Trial;
pub use statistics::Statistics;
pub use strategy::{
    AllocatorName, CleanerName, LogsName, StrategyInfo, UnknownStrategy, strategies,
};
