//! Inodes, directories, extended attributes and orphans.
//!
//! This part sees only the metadata tree. An operation has two phases. Its `check` reads the tree,
//! refuses what POSIX forbids, and returns a value that describes the edit. Once the caller has a
//! reservation, `apply` consumes that value and makes the edit. Making space in between is safe,
//! because it moves data and never changes a name.

pub mod directories;
pub mod inodes;
pub mod links;
pub mod orphans;
pub mod rename;
pub mod xattrs;
