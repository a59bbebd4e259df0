//! Tests of the `smrlab` command that need no QEMU.

#![allow(clippy::unwrap_used, reason = "a test's helpers should panic as the test would")]
#![allow(clippy::disallowed_methods, reason = "tests look at the raw status and streams")]

mod answers;
mod arrays;
mod cliff;
mod cluster;
mod coding;
mod commands;
mod comparing;
mod crashes;
mod disk;
mod doctor;
mod drive_faults;
mod drive_fit;
mod drive_images;
mod drive_info;
mod drive_serving;
mod file_ops;
mod fleets;
mod fs_images;
mod generated;
mod lab;
mod latencies;
mod limits;
mod logging;
mod managed_drives;
mod manual;
mod page;
mod plan_cleaning;
mod plan_codes;
mod plan_ldpc;
mod plan_spare;
mod prepare;
mod real_size;
mod released;
mod replay;
mod replay_recordings;
mod results;
mod scenarios;
mod serving;
mod slurm;
mod stopping;
mod strategies;
mod traces;
mod unchecked;
mod verdicts;
mod workloads;
