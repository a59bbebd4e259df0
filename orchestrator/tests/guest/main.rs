//! Tests that boot real guests, always under emulation. They need what `ci/setup` installs, and
//! fail without it. A boot takes seconds, so a test checks several things in one.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]
#![allow(clippy::disallowed_methods, reason = "tests look at the raw status and streams")]

#[path = "../host/cluster.rs"]
mod cluster;
mod harness;
mod inside;
#[allow(dead_code, reason = "the host's tests use the rest")]
#[path = "../host/lab.rs"]
mod lab;
#[path = "../host/serving.rs"]
mod serving;

mod arrays;
mod captures;
mod coding;
mod command_set;
mod composite;
mod conformance;
mod contents;
mod crashes;
mod endings;
mod fault_errors;
mod file_ops;
mod filesystem;
mod fleet;
mod host_troubles;
mod last_moments;
mod latencies;
mod library;
mod libvirt;
mod managed_ext4;
mod own_qemu;
mod prepare;
mod probing;
mod queue_depth;
mod restarts;
mod roots;
mod scsi_debug;
mod shell;
mod shingles;
mod tutorial;
mod user_results;
mod workloads;
mod zoned_linux;
