//! A scenario's steps, and the one runner that carries them out in a guest and on the host.
//!
//! Each step is a file in `actions` and a line in `step`. Workloads act through `files` or
//! `blocks`, which time each operation and write down in the `ledger` what `verify` may expect.

mod actions;
mod blocks;
mod choices;
mod draws;
mod error;
mod figures;
mod files;
mod host;
mod latencies;
mod ledger;
mod occupancy;
mod runner;
mod session;
mod sizes;
mod step;

pub use actions::age::{Age, Churn, DeleteOrder};
pub use actions::power_cut::PowerCut;
pub use actions::replay::{Oversize, Pace, Replay};
pub use blocks::OnError;
pub use error::{Blame, OptionError, StepError};
pub use figures::Figures;
pub use host::Host;
pub use latencies::Latencies;
pub use ledger::Ledger;
pub use occupancy::Picture;
pub use runner::{Outcome, Runner};
pub use step::{Step, check_order};
