//! Plans and runs smrlab's scenarios, and reads and compares their results.
//!
//! The `smrlab` command is a thin layer over this crate. A program takes the same steps:
//!
//! 1. [`Plan::load`] reads and checks scenarios, and lists their [`Run`]s.
//! 2. [`Harness::prepare`] locks a results folder and returns a [`Batch`].
//! 3. [`Batch::run`] carries the runs out, here or on a Slurm cluster, and returns [`Results`] with
//!    a [`Record`] for each.
//! 4. [`Results::read`] reads stored results. [`Rankings`] rank their cells, and [`Comparison`]
//!    compares two sets of them.
//!
//! The crate prints nothing, installs no signal handler and never ends the process. It reports
//! progress as [`Event`]s, logs through `tracing`, and stops early on an [`Interrupt`]. A run that
//! fails is a [`Verdict`] in its record; an [`Error`] means that the whole operation failed.
//!
//! `examples/run_scenario.rs` is a complete program.

#![warn(missing_docs, clippy::exit, clippy::print_stderr, clippy::print_stdout)]

mod batch;
mod charts;
mod compare;
mod conditions;
mod doctor;
mod drift;
mod error;
mod event;
mod execute;
mod fingerprint;
mod harness;
mod host_machine;
mod interrupt;
mod kept_crash;
mod machine;
mod plan;
mod report;
mod resources;
mod results;
mod resume;
mod saved_state;
mod scratch;
mod setup;
mod slurm;
mod statistics;
mod status;
mod times;
mod vm;

pub use batch::{Batch, RunOptions};
pub use compare::{CompareError, CompareOptions, Comparison, RankOptions, Ranking, Rankings};
pub use doctor::{HostCheck, HostReport};
pub use error::Error;
pub use event::{Activity, Event};
pub use harness::Harness;
pub use interrupt::Interrupt;
pub use plan::{Plan, Run, Shard, ShardError};
pub use results::{
    CaseOutcome, CaseRecord, FaultRecord, Metrics, Record, Results, ResultsError, StepRecord,
    Table, Verdict,
};
pub use slurm::{SlurmError, SlurmOptions, Submitted};
pub use smrlab_scenario::Overrides;
pub use status::Status;
pub use times::with_decimal_times;
pub use vm::qemu::release as qemu_release;
pub use vm::{Accel, GdbAddress, GdbAddressError};
