//! What runs leave behind. Every report is made from [`Record`]s and runs' folders alone, so that
//! folders written at other times or on other machines can be merged.

mod csv;
mod error;
mod files;
mod folder;
mod html;
mod junit;
mod markdown;
mod merge;
mod overview;
mod record;
mod runs;
mod set;
mod stored;
mod summary;

pub use error::ResultsError;
pub use files::{read_json, write_json_file};
pub use folder::{Entry, ResultsFolder};
pub use merge::Merged;
pub use overview::significant;
pub use record::{FORMAT, FaultRecord, Metrics, Record, StepRecord, VERSION, Verdict};
pub use runs::RunFolders;
pub use set::Results;
pub use stored::Stored;
