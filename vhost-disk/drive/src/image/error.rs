//! Why an image cannot be used.

use std::io;
use std::path::{Path, PathBuf};

use super::format::VERSION;

/// A problem, and the file that has it.
#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
pub struct ImageError {
    pub path: PathBuf,
    pub problem: ImageProblem,
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ImageProblem {
    #[error("the file exists already")]
    Exists,
    #[error("the image is in use by another process")]
    InUse,
    #[error("this is not a regular file")]
    NotAFile,
    #[error("this is not an smrlab drive image")]
    Foreign,
    #[error(
        "the image has format {version}, which is newer than this smrlab's {VERSION}; \
         open it with a newer smrlab"
    )]
    Newer { version: u32 },
    #[error("the image is damaged: {0}")]
    Damaged(String),
    #[error("{0}")]
    Config(#[from] crate::ConfigError),
    #[error("{0}")]
    Io(#[from] io::Error),
}

impl ImageProblem {
    pub(super) fn damaged(how: impl Into<String>) -> Self {
        Self::Damaged(how.into())
    }
}

/// Runs `work`, and adds `path` to its error.
pub(crate) fn with_path<T>(
    path: &Path,
    work: impl FnOnce() -> Result<T, ImageProblem>,
) -> Result<T, ImageError> {
    work().map_err(|problem| ImageError { path: path.to_owned(), problem })
}

/// Adds the file that met `error` to its message. With no `path`, that is a scratch image.
pub(crate) fn blamed(path: Option<&Path>, error: &io::Error) -> io::Error {
    let file = path.map_or_else(
        || format!("a drive's temporary image in {}", std::env::temp_dir().display()),
        |path| path.display().to_string(),
    );
    io::Error::new(error.kind(), format!("{file}: {error}"))
}
