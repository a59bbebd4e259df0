//! Released names that have changed.

use std::path::PathBuf;

/// The program called `name`, on `PATH` or in an `sbin` folder.
#[deprecated(note = "use `smrlab_process::find_program`")]
pub fn find_program(name: &str) -> Option<PathBuf> {
    smrlab_process::find_program(name)
}
