//! The array on emulated drives.
#![allow(clippy::unwrap_used)]

mod bench;
mod cost;
mod failures;
mod making;
mod model;
