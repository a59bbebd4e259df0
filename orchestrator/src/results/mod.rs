//! What runs leave behind. Every report is made from [`Record`]s alone, so that folders written
//! at other times or on other machines can be merged.

mod csv;
mod folder;
mod junit;
mod record;
mod summary;

pub use folder::ResultsFolder;
pub use record::{FaultRecord, Metrics, Record, Results, StepRecord, Verdict};
pub use summary::summary;
