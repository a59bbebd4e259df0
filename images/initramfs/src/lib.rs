//! Finds a guest kernel and builds its initramfs.

pub mod layout;
mod search_path;
mod spec;

pub use search_path::find_program;
pub use spec::{GuestConfig, GuestSpec, SpecError};
