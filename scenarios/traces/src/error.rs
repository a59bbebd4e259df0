//! Why a trace or a table cannot be read.

use std::io;
use std::path::PathBuf;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TraceError {
    #[error("cannot read {}: {cause}", path.display())]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{}, line {line}: {problem}", path.display())]
    BadLine { path: PathBuf, line: u64, problem: String },
    #[error("{}: {problem}", path.display())]
    BadFile { path: PathBuf, problem: String },
}
