//! What a command asks of the mechanism, and what the heads did for it.

use smrlab_units::{Bytes, Extent, Sectors, Time};

/// The part of a command that takes time. `retries` is all the time spent on weak sectors.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Work {
    /// A read. With `from_medium`, it bypasses the cache.
    Read { extent: Extent, retries: Time, from_medium: bool },
    /// A write. With `force_unit_access`, the reply waits until the data is on the medium.
    Write { extent: Extent, force_unit_access: bool },
    /// Reads, combines and writes in one pass of the heads.
    Composite { extent: Extent, retries: Time },
    /// Reads in one pass and writes in another, as XOR in the controller must.
    ReadThenWrite { extent: Extent, retries: Time },
    /// Sends data that is already in the controller.
    Transfer { length: Sectors },
    /// Writes all cached data to the medium.
    Flush,
    /// Moves neither the heads nor a significant amount of data.
    Overhead,
}

impl Work {
    pub(crate) fn extent(mut self) -> Option<Extent> {
        self.extent_mut().copied()
    }

    pub(crate) fn extent_mut(&mut self) -> Option<&mut Extent> {
        match self {
            Self::Read { extent, .. }
            | Self::Write { extent, .. }
            | Self::Composite { extent, .. }
            | Self::ReadThenWrite { extent, .. } => Some(extent),
            Self::Transfer { .. } | Self::Flush | Self::Overhead => None,
        }
    }

    pub(crate) fn writes(self) -> bool {
        matches!(self, Self::Write { .. } | Self::Composite { .. } | Self::ReadThenWrite { .. })
    }
}

/// One part of a command on a drive-managed disk, whose firmware may have to move other data to
/// serve it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    /// Work for the host, which is served as if it were a command of its own.
    Host(Work),
    /// A background read by the firmware. It starts once the write cache is empty.
    Read(Extent),
    /// A background write by the firmware. It starts once the write cache is empty.
    Write(Extent),
    /// The controller is busy, and the heads are free.
    Think(Time),
}

/// Counters of the work given to the heads. A cached write counts when the cache accepts it, so
/// that it is charged to the scenario step that caused it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Activity {
    /// The number of passes over consecutive sectors. Read-ahead counts as part of the read that
    /// started it.
    pub media_accesses: u64,
    pub media_bytes_written: Bytes,
}
