//! A scenario's steps, and the one runner that carries them out in a guest and on the host.
#![allow(dead_code)]

mod error;
mod figures;
mod host;
mod latencies;
mod runner;
mod step;

pub use error::{Blame, OptionError, StepError};
pub use figures::Figures;
pub use host::Host;
pub use latencies::Latencies;
pub use runner::{Ledger, Outcome, Runner};
pub use step::{Fault, Inject, NoOptions, Step, check_order};
