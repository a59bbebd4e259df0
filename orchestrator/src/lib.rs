//! Runs experiments on emulated shingled hard drives.
