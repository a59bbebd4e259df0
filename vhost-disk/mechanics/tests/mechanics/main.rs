//! Times worked out by hand for a drive with round figures.

#![allow(clippy::unwrap_used)]

mod bench;
mod cache;
mod disksim;
mod medium;
mod model;
mod parity;
mod queue;
