//! The description of a guest: its keys, its fixed paths, and how drives are attached to it.
//!
//! The scenario format reads these types, and the initramfs builder and the vhost-user server act on
//! them. They have a crate of their own so that reading a scenario needs neither of those.

mod attach;
pub mod layout;
mod root;
mod spec;

pub use attach::Attach;
pub use root::Root;
pub use spec::{GuestConfig, GuestSpec, SpecError};
