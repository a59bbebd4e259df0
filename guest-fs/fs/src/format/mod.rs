//! The bytes on the drive. `docs/filesystem-format.md` is their specification.

pub mod codec;
pub mod entry;
pub mod extent;
pub mod history;
pub mod inode;
pub mod key;
pub mod lanes;
pub mod node;
pub mod protection;
pub mod superblock;
