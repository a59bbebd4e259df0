//! Why a results folder cannot be read or written.

use std::io;
use std::path::PathBuf;

use crate::Status;

/// A results folder that cannot be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's message shows what its fields are")]
pub enum ResultsError {
    /// A file is missing or unreadable, or is not the JSON that it should be.
    #[error("cannot read {}: {cause}", path.display())]
    #[non_exhaustive]
    Unreadable { path: PathBuf, cause: io::Error },
    /// A folder has neither a plan nor results.
    #[error("{} holds no results of smrlab", path.display())]
    #[non_exhaustive]
    NoResults { path: PathBuf },
    /// A later release wrote the file.
    #[error("{} has format {format}, which needs a newer smrlab", path.display())]
    #[non_exhaustive]
    NewerFormat { path: PathBuf, format: u32 },
    /// A run's id would lead out of the `runs/` folder.
    #[error("{} has a run with the id {id:?}, which is no file name", path.display())]
    #[non_exhaustive]
    BadRunId { path: PathBuf, id: String },
    /// Several folders are to be merged, and no folder was named for the outcome.
    #[error("give --out DIR for the merged results")]
    NoDestination,
    /// The folder cannot be created or opened.
    #[error("cannot write results to {}: {cause}", path.display())]
    #[non_exhaustive]
    Unusable { path: PathBuf, cause: io::Error },
    /// Another batch is using the folder.
    #[error("another smrlab is writing to {}; wait for it, or choose another --out", path.display())]
    #[non_exhaustive]
    Locked { path: PathBuf },
    /// Someone else's file has a name that smrlab needs.
    #[error("smrlab did not write {}; move it, or choose another --out", path.display())]
    #[non_exhaustive]
    ForeignFile { path: PathBuf },
    /// A drive starts from an image among the results that would be moved to `earlier/`.
    #[error("the image {} is among the results that would be moved aside; choose another --out", path.display())]
    #[non_exhaustive]
    InputInside { path: PathBuf },
    /// No run has the table that is to be exported.
    #[error("no run has {file}: {advice}")]
    #[non_exhaustive]
    NoTable { file: &'static str, advice: &'static str },
    /// An exported table cannot be written.
    #[error("cannot write the table: {cause}")]
    #[non_exhaustive]
    ExportFailed { cause: io::Error },
    /// Earlier results cannot be moved to `earlier/`.
    #[error("cannot move the results in {} aside: {cause}", path.display())]
    #[non_exhaustive]
    MoveFailed { path: PathBuf, cause: io::Error },
    /// A file in the folder cannot be written, for instance because the disk is full.
    #[error("cannot write {}: {cause}", path.display())]
    #[non_exhaustive]
    WriteFailed { path: PathBuf, cause: io::Error },
    /// A run's folder cannot be copied into merged results.
    #[error("cannot copy the run {id} from {}: {cause}", from.display())]
    #[non_exhaustive]
    CopyFailed { id: String, from: PathBuf, cause: io::Error },
}

impl ResultsError {
    pub(crate) fn status(&self) -> Status {
        match self {
            Self::WriteFailed { .. } | Self::CopyFailed { .. } | Self::ExportFailed { .. } => {
                Status::HarnessError
            }
            _ => Status::BadInput,
        }
    }
}
