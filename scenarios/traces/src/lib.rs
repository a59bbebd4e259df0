//! Readers and statistics for block traces. `docs/traces.md` describes the formats.

mod binary;
mod block_layer;
mod deprecated;
mod detect;
mod error;
mod formats;
mod request;
mod rewrites;
mod schedule;
mod sink;
mod source;
mod stats;
pub mod text;
mod text_input;
mod trace;

pub use deprecated::*;
pub use error::TraceError;
pub use formats::FormatName;
pub use request::{Due, Operation, TraceRequest, ZoneOperation};
pub use rewrites::{Rewrites, UpdateShare};
pub use schedule::Schedule;
pub use source::STANDARD_INPUT;
pub use stats::{DirectionStats, SizeClass, Stats, StatsOptions};
pub use trace::{ReadOptions, TimeUnit, Trace};
