//! Finds a guest kernel and builds its initramfs.
//!
//! The initramfs is three archives end to end, which the kernel unpacks in turn: the kernel's
//! modules, the shell with the tools, and the running program. The first two are cached. The last
//! changes with every build and needs no preparing, so it is not. A guest with a `root` gets one
//! more cached archive, with the indexes of all its kernel's modules.

mod archive;
mod built_in;
mod busybox;
mod cache;
mod commands;
mod compression;
mod depmod;
mod deprecated;
mod error;
mod exports;
mod fetch;
mod image;
mod kernel;
mod kmod_index;
mod libraries;
mod modules;
mod userland;
mod vmlinux;

pub use busybox::find_busybox;
pub use cache::Cache;
#[allow(deprecated)]
pub use deprecated::*;
pub use error::ImageError;
pub use image::{BootImage, Devices};
pub use kernel::Kernel;
pub use smrlab_guest_spec::{GuestConfig, GuestSpec, Root, SpecError, layout};
