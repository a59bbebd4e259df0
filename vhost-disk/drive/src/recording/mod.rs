//! Every command, reply and model time of a run, in a file that repeats it with no guest.

mod event;
mod frames;
mod listing;
mod recorder;
mod replay;

use std::io;
use std::path::PathBuf;

pub(crate) use event::{Control, Event, Input, Response};
pub(crate) use recorder::Recorder;
pub use replay::{RecordedCommand, Recording, Replayed};

#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
#[non_exhaustive]
pub struct RecordingError {
    pub path: PathBuf,
    pub problem: RecordingProblem,
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RecordingProblem {
    #[error("not an smrlab recording")]
    Foreign,
    #[error(
        "a newer smrlab made this recording (format {version}; this one reads up to {})",
        frames::VERSION
    )]
    Newer { version: u32 },
    #[error(
        "a newer smrlab made this recording (timing model {version}; this one has up to {})",
        crate::TIMING_MODEL
    )]
    NewerModel { version: u32 },
    #[error("the recording is damaged: {0}")]
    Damaged(String),
    /// The drive did not do as it had done.
    #[error("the replay differs from the recording: {0}")]
    Differs(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}
