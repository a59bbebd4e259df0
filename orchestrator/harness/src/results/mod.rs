//! Stored results and their reports. Every report is made only from [`Record`]s and the runs'
//! folders, so that results from other times or other machines can be merged.

mod case;
mod csv;
mod error;
mod export;
mod files;
mod folder;
mod html;
mod junit;
mod markdown;
mod merge;
mod overview;
mod page_charts;
mod record;
mod runs;
mod set;
mod stored;
mod summary;

pub use case::{CaseOutcome, CaseRecord};
pub use error::ResultsError;
pub use export::Table;
pub use files::{read_json, write_json_file};
pub(crate) use files::{read_versioned, write_durably};
pub use folder::{Entry, ResultsFolder};
pub use merge::Merged;
pub use overview::{by_scenario, matrix_keys, significant};
pub use record::{FORMAT, FaultRecord, Metrics, Record, StepRecord, VERSION, Verdict};
pub use runs::RunFolders;
pub use set::Results;
pub use stored::Stored;
