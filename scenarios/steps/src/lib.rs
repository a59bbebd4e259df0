//! A scenario's steps, and the one runner that carries them out in a guest and on the host.
//!
//! Each step has a file in `actions` and a line in `step`. Workloads act through `files` or
//! `blocks`, which time each operation and record in the `oracle` what `verify` may expect.

mod actions;
mod blocks;
mod context;
mod deprecated;
mod error;
mod figures;
mod file_ops;
mod files;
mod host;
mod occupancy;
mod options;
mod oracle;
mod rng;
mod runner;
mod series;
mod sizes;
mod skew;
mod spreadsheet;
mod step;

pub use actions::age::{Age, Churn, DeleteOrder};
pub use actions::power_cut::PowerCut;
pub use actions::replay::{Oversize, Pace, Replay, ReplayWatcher};
pub use actions::save::Save;
pub use actions::unmount::Unmount;
pub use blocks::{OnError, ServedRequest};
pub use deprecated::*;
pub use error::{Blame, OptionError, StepError};
pub use figures::Figures;
pub use file_ops::FileOpsSequence;
pub use host::Host;
pub use occupancy::OccupancySample;
pub use oracle::Oracle;
pub use runner::{Outcome, Runner};
pub use series::{Series, Totals};
pub use smrlab_latency::Latencies;
pub use step::{Step, check_order};
