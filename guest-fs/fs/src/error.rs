//! What can go wrong, and the `errno` that a program sees for it.

use std::io;

use nix::errno::Errno;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("no such file or directory")]
    NotFound,
    #[error("the name exists already")]
    Exists,
    #[error("not a directory")]
    NotADirectory,
    #[error("is a directory")]
    IsADirectory,
    #[error("the directory is not empty")]
    NotEmpty,
    #[error("the name is too long")]
    NameTooLong,
    #[error("no such extended attribute")]
    NoAttribute,
    #[error("the value is too large")]
    ValueTooLarge,
    #[error("the file would be too large")]
    FileTooLarge,
    #[error("too many links")]
    TooManyLinks,
    #[error("a directory cannot have a hard link")]
    LinkToDirectory,
    #[error("{0}")]
    Invalid(&'static str),
    #[error("no space is left in the filesystem")]
    NoSpace,
    #[error("the filesystem is mounted read-only")]
    ReadOnly,
    #[error("the drive holds no smrlab filesystem; make one with mkfs")]
    NoFilesystem,
    #[error("the filesystem was made by a newer smrlab: {0}")]
    Newer(String),
    #[error(
        "the filesystem uses `{key}: {name}`, a strategy that this program lacks. Use the program \
         that has it, or replace it by mounting once with `--{key} NAME` (in a scenario, \
         `mount: {{{key}: NAME}}`); `smrlab list` gives the names"
    )]
    MissingStrategy { key: &'static str, name: String },
    #[error("the filesystem is dataless: its files have sizes and places, but no contents")]
    Dataless,
    #[error("the drive does not suit the filesystem: {0}")]
    UnsuitableDrive(String),
    #[error("the filesystem is damaged: {0}")]
    Damaged(String),
    #[error("the drive failed: {0}")]
    Drive(#[from] smrlab_scsi::Error),
    #[error("the filesystem stopped at its last commit and must be mounted again, because {0}")]
    Stopped(String),
}

impl Error {
    pub fn errno(&self) -> i32 {
        let errno = match self {
            Self::NotFound => Errno::ENOENT,
            Self::Exists => Errno::EEXIST,
            Self::NotADirectory => Errno::ENOTDIR,
            Self::IsADirectory => Errno::EISDIR,
            Self::NotEmpty => Errno::ENOTEMPTY,
            Self::NameTooLong => Errno::ENAMETOOLONG,
            Self::NoAttribute => Errno::ENODATA,
            Self::ValueTooLarge => Errno::E2BIG,
            Self::FileTooLarge => Errno::EFBIG,
            Self::TooManyLinks => Errno::EMLINK,
            Self::LinkToDirectory => Errno::EPERM,
            Self::NoSpace => Errno::ENOSPC,
            Self::ReadOnly => Errno::EROFS,
            Self::Dataless => Errno::EMEDIUMTYPE,
            Self::Invalid(_) | Self::NoFilesystem | Self::Newer(_) | Self::UnsuitableDrive(_) => {
                Errno::EINVAL
            }
            Self::MissingStrategy { .. } => Errno::EINVAL,
            Self::Damaged(_) | Self::Drive(_) | Self::Stopped(_) => Errno::EIO,
        };
        errno as i32
    }

    /// Whether the fault lies in one place on the medium, so that the rest may still work.
    pub(crate) fn is_local(&self) -> bool {
        matches!(self, Self::Damaged(_) | Self::Drive(smrlab_scsi::Error::Refused(_)))
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::new(Self::from_raw_os_error(error.errno()).kind(), error)
    }
}

/// Makes the error for stored bytes that are inconsistent or malformed.
pub(crate) fn damaged(what: impl Into<String>) -> Error {
    Error::Damaged(what.into())
}
