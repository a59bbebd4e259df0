//! The array on emulated drives.
#![allow(clippy::unwrap_used)]

mod cost;
mod env;
mod failures;
mod making;
mod model;
mod stale;
