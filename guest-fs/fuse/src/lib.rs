//! Mounts the filesystem through FUSE.
