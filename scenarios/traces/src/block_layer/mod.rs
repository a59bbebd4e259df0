//! The events of Linux's block layer, which blktrace, blkparse, ftrace and perf all report.

mod kind;
mod stages;
mod text;

use std::fmt;

use smrlab_units::Bytes;

pub(crate) use self::kind::Kind;
pub(crate) use self::stages::Stages;
pub(crate) use self::text::{parse_action, parse_event, parse_raw_event};
use crate::Due;

/// A device's number as the kernel packs it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Device(pub u64);

impl Device {
    const MINOR_BITS: u32 = 20;

    fn new(major: u64, minor: u64) -> Self {
        Self(major << Self::MINOR_BITS | minor)
    }
}

impl fmt::Display for Device {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (major, minor) = (self.0 >> Self::MINOR_BITS, self.0 % (1 << Self::MINOR_BITS));
        write!(formatter, "{major},{minor}")
    }
}

/// The stages that a request passes, in the order in which they are preferred.
///
/// Requests issued to the driver are the ones that the drive saw. Every sector is also queued and
/// completed, though a completion is logged late. The other stages miss what was merged or sent
/// straight to the driver, and a remap is logged once for each layer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stage {
    Issued,
    Queued,
    Completed,
    Inserted,
    Started,
    Allocated,
    Remapped,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    Passed(Stage),
    /// The driver gave the request back, and it will be inserted and issued again.
    Requeued,
    /// The request was cut in two. The event's offset is where the second part starts.
    Split,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Event {
    pub action: Action,
    pub device: Device,
    pub due: Due,
    pub kind: Kind,
    /// `None` if the log gives no place, as for a flush or a command that is passed through.
    pub offset: Option<Bytes>,
    pub length: Bytes,
    /// For a remap, the device and the offset that the request came from.
    pub origin: Option<(Device, Bytes)>,
}
