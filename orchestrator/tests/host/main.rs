//! Tests of the `smrlab` command that need no QEMU.

#![allow(clippy::unwrap_used, reason = "a test's helpers should panic as the test would")]

mod drive_images;
mod drive_serving;
mod lab;
mod plan_codes;
mod serving;
mod traces;
mod workloads;
