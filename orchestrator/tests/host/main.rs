//! Tests of the `smrlab` command that need no QEMU.

#![allow(clippy::unwrap_used, reason = "a test's helpers should panic as the test would")]

mod arrays;
mod disk;
mod drive_faults;
mod drive_images;
mod drive_serving;
mod fs_images;
mod lab;
mod plan_codes;
mod replay;
mod replay_recordings;
mod plan_spare;
mod serving;
mod traces;
mod workloads;
