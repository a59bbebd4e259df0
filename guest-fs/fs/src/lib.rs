//! A crash-consistent filesystem for shingled drives.
