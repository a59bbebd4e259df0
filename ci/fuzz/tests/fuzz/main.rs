//! Files and messages that are nearly right get an error or work, and never cause a panic.
//! Checksums are recomputed after each change, so that it reaches the code behind them.

#![allow(clippy::unwrap_used, reason = "a test's helpers should panic as the test would")]

mod agent;
mod drives;
mod images;
mod profiles;
mod recordings;
