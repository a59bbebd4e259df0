//! The expected times are calculated from the parameters of a drive whose values are round numbers.

#![allow(clippy::unwrap_used)]

mod cache;
mod disksim;
mod harness;
mod medium;
mod model;
mod parity;
mod queue;
