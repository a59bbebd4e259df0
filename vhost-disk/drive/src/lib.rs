//! An emulated shingled hard drive.
