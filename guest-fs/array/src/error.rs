//! Why an array cannot be made, or cannot do what it was asked.

use smrlab_units::Extent;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The options or the drives cannot make this array.
    #[error("{0}")]
    Unsuitable(String),
    #[error("no drive has an array's label that can be read")]
    NoLabel,
    #[error(
        "so many labels cannot be read that the other drives may have been dropped from the array, \
         and hold old data"
    )]
    MayBeStale,
    #[error("the array's label has version {0}, which this smrlab cannot read")]
    Version(u64),
    #[error("sectors {0} lie outside the array")]
    OutOfRange(Extent),
    #[error("{failed} drives of the array have failed, and its parity covers {parities}")]
    TooManyFailed { failed: usize, parities: usize },
    #[error("sectors {0} cannot be read on more drives than the array's parity covers")]
    Lost(Extent),
    #[error("the drives dropped commands that were in flight, as in a power cut")]
    Abandoned,
    #[error(transparent)]
    Drive(#[from] smrlab_scsi::Error),
}
