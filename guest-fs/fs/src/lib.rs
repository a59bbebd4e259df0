//! A crash-consistent filesystem for Caveat Scriptor, host-managed and conventional drives.
//!
//! Metadata is one copy-on-write tree in the part of the drive that takes random writes. File data
//! goes to the rest, where an allocator, a cleaner and a set of logs, each chosen at [`mkfs`],
//! decide its place.
//!
//! The crate is built in layers. A module uses only those listed below it.
//!
//! | Module | Job |
//! |---|---|
//! | `filesystem` | [`Filesystem`], the public facade |
//! | `scrub`, `report`, `files` | Operations that take many changes, and what `info` shows |
//! | `upkeep` | Makes space before a change: admission, cleaning and parity encoding |
//! | `volume` | Owns the parts below, commits them together, and grants reservations |
//! | `protection` | Stripes, deferred groups, parity arithmetic and decoding |
//! | `data` | The page cache, the extent map, reads and writeback |
//! | `space` | Free space, placement and the accounting of what is promised |
//! | `namespace` | Inodes, directories, extended attributes and orphans |
//! | `store` | The copy-on-write tree |
//!
//! `docs/filesystem-design.md` follows a write through them.

mod allocators;
mod block;
mod cleaners;
mod data;
mod deprecated;
mod disk;
mod error;
mod files;
mod filesystem;
mod format;
mod fsck;
mod layout;
mod logs;
mod mkfs;
mod namespace;
mod objects;
mod options;
mod owner;
mod protection;
mod report;
mod scrub;
mod segments;
mod sizing;
mod space;
mod spare;
mod statistics;
mod store;
pub mod strategy;
mod upkeep;
mod volume;

pub use deprecated::*;
pub use error::{Error, Result};
pub use files::fallocate::Allocate;
pub use filesystem::Filesystem;
pub use format::entry::Entry;
pub use format::inode::{Access, Attributes, Ino, Kind};
pub use fsck::{FsckReport, fsck};
pub use layout::Medium;
pub use mkfs::{is_blank, mkfs};
pub use namespace::inodes::Changes;
pub use namespace::rename::Rename;
pub use namespace::xattrs::{CLASS_XATTR, SetXattr};
pub use objects::{ObjectId, ObjectStore};
pub use options::{Cleaning, MkfsOptions, MountOptions};
pub use owner::RootOwner;
pub use report::occupancy::Slice;
pub use report::{Info, SpaceMap, Usage};
pub use scrub::{DamagedFile, ScrubReport};
pub use segments::{SegmentCounts, SegmentOptions, SegmentTrial};
pub use smrlab_codes::{Class, TailSharing};
pub use spare::Trial;
pub use statistics::Statistics;
pub use strategy::{
    AllocatorName, CleanerName, LogsName, StrategyInfo, UnknownStrategy, strategies,
};
