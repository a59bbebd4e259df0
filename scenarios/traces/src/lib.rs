//! Readers and statistics for block traces. `docs/traces.md` describes the formats.

mod deprecated;
mod detect;
mod error;
mod formats;
mod request;
mod rewrites;
mod schedule;
mod stats;
pub mod text;
mod trace;

pub use deprecated::*;
pub use error::TraceError;
pub use formats::FormatName;
pub use request::{Due, Operation, TraceRequest};
pub use rewrites::{Rewrites, UpdateShare};
pub use schedule::Schedule;
pub use stats::{DirectionStats, SizeClass, Stats, StatsOptions};
pub use trace::{ReadOptions, TimeUnit, Trace};
