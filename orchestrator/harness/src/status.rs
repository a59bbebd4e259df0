//! How a run or a whole operation ended, as an exit status.

/// The outcome that the `smrlab` command reports as its exit status. Where several apply, the
/// greatest is the one that counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Status {
    /// Everything passed.
    Passed = 0,
    /// The system under test failed.
    Failed = 1,
    /// The user must change a file or an option.
    BadInput = 2,
    /// The harness or the host failed, which says nothing about the system under test.
    HarnessError = 3,
    /// An [`Interrupt`](crate::Interrupt) stopped the work. Shells give this status after Ctrl-C.
    Interrupted = 130,
}

impl From<Status> for std::process::ExitCode {
    fn from(status: Status) -> Self {
        Self::from(status as u8)
    }
}
