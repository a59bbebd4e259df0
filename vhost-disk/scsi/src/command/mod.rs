//! Every command that a drive knows.

mod decode;
mod encode;
mod operations;
#[cfg(test)]
mod tests;

use std::ops::Deref;

use smrlab_units::{Extent, Lba, Time};

pub use operations::{CdbForm, OPERATIONS, Operation};

use crate::zone::wire_enum;
use crate::{Tag, ZoneAction, ZoneFilter, ZoneTarget};

/// A decoded CDB. `allocation` is the most bytes that the sender will take.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    TestUnitReady,
    RequestSense {
        descriptors: bool,
        allocation: u32,
    },
    /// Standard data, or a page of vital product data.
    Inquiry {
        page: Option<u8>,
        allocation: u32,
    },
    ModeSense {
        request: ModeRequest,
        allocation: u32,
    },
    ModeSelect {
        form: ModeForm,
        length: u32,
    },
    LogSense {
        page: u8,
        subpage: u8,
        first_parameter: u16,
        allocation: u32,
    },
    ReportLuns {
        select: u8,
        allocation: u32,
    },
    ReportOpcodes {
        query: OpcodeQuery,
        timeouts: bool,
        allocation: u32,
    },
    /// START STOP UNIT. The drive starts again by itself for the next command.
    StartStop {
        flush: bool,
    },
    /// SEND DIAGNOSTIC, for the default self-test.
    SelfTest,
    /// READ DEFECT DATA. `lists` is the byte that chooses the lists and their format.
    ReadDefects {
        long_header: bool,
        lists: u8,
        allocation: u32,
    },
    ReadCapacity10,
    ReadCapacity16 {
        allocation: u32,
    },
    Read {
        extent: Extent,
        force_unit_access: bool,
    },
    Write {
        extent: Extent,
        force_unit_access: bool,
    },
    /// Reads the medium, and with `compare` checks it against the data sent.
    Verify {
        extent: Extent,
        compare: bool,
    },
    /// Repeats the one sector sent, or with `zeroes` a sector of zeroes that is not sent.
    WriteSame {
        extent: Extent,
        unmap: bool,
        zeroes: bool,
    },
    /// SYNCHRONIZE CACHE. The extent must be valid, but the whole cache is written.
    Flush {
        extent: Extent,
    },
    Unmap {
        length: u32,
    },
    ReportZones {
        start: Lba,
        filter: ZoneFilter,
        partial: bool,
        allocation: u32,
    },
    ManageZones {
        action: ZoneAction,
        target: ZoneTarget,
    },
    /// Writes the data sent, and keeps its XOR with the old data for [`Command::XdRead`].
    XdWrite {
        extent: Extent,
        force_unit_access: bool,
        disable_write: bool,
    },
    XdRead {
        extent: Extent,
    },
    /// XORs the data sent into the medium, by reading and then writing.
    XpWrite {
        extent: Extent,
        force_unit_access: bool,
    },
    /// One pass. The data is followed by a bitmap of the sectors that failed.
    ReadNoRetry {
        extent: Extent,
    },
    /// Combines the medium with the data sent, in one pass and past the write cache.
    Composite {
        extent: Extent,
        operator: Operator,
    },
    /// Moves the write pointer of the zone that holds `pointer` back to it.
    SetWritePointer {
        pointer: Lba,
    },
    HeadPosition,
    DamageMap {
        start: Lba,
        allocation: u32,
    },
    /// Lets model time pass, and reports the clock.
    Wait(WaitFor),
    /// Names this moment, for faults and crash states. The data is the name.
    Mark {
        length: u32,
    },
}

/// Options for any command of up to 16 bytes, which then travels inside an ENVELOPE CDB.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Envelope {
    /// The command takes effect and is answered at once. Its time joins the drive's queue, and
    /// [`WaitFor::Completion`] reports it under this tag.
    pub detached: Option<Tag>,
    /// A read's data is dropped and a write's is zeroes. Neither is sent, but both take their time.
    pub dataless: bool,
    /// A hint that a write is of metadata, which a translation layer may place apart.
    pub metadata: bool,
}

/// When WAIT returns.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WaitFor {
    /// After this long. Zero only reads the clock.
    Span(Time),
    /// At the next completion on any drive of this clock, or at the deadline if that comes first.
    /// With no deadline and nothing detached, at once.
    Completion { deadline: Option<Time> },
}

wire_enum! {
    /// How the composite operation combines a stored bit with the bit sent.
    Operator {
        Xor = 0,
        And = 1,
        Or = 2,
        /// Inverts the stored bit, whatever is sent.
        Not = 3,
        Nand = 4,
        Nor = 5,
        Xnor = 6,
    }
}

impl Operator {
    pub fn apply(self, stored: &mut [u8], sent: &[u8]) {
        fn each(stored: &mut [u8], sent: &[u8], combine: impl Fn(u8, u8) -> u8) {
            stored.iter_mut().zip(sent).for_each(|(old, &new)| *old = combine(*old, new));
        }
        match self {
            Self::Xor => each(stored, sent, |old, new| old ^ new),
            Self::And => each(stored, sent, |old, new| old & new),
            Self::Or => each(stored, sent, |old, new| old | new),
            Self::Not => each(stored, sent, |old, _| !old),
            Self::Nand => each(stored, sent, |old, new| !(old & new)),
            Self::Nor => each(stored, sent, |old, new| !(old | new)),
            Self::Xnor => each(stored, sent, |old, new| !(old ^ new)),
        }
    }
}

/// The length of a mode command's CDB, which decides the layout of its header.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ModeForm {
    Six,
    Ten,
}

wire_enum! {
    /// Which values of a mode page are asked for.
    PageControl {
        Current = 0,
        Changeable = 1,
        Default = 2,
        Saved = 3,
    }
}

/// What MODE SENSE asks for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ModeRequest {
    pub form: ModeForm,
    pub control: PageControl,
    pub page: u8,
    pub subpage: u8,
    pub block_descriptor: bool,
    /// The block descriptor may have the 16-byte form.
    pub long_descriptor: bool,
}

/// The reporting options of REPORT SUPPORTED OPERATION CODES.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OpcodeQuery {
    All,
    /// An operation code that has no service actions.
    Plain {
        opcode: u8,
    },
    /// One that has.
    WithAction {
        opcode: u8,
        action: u16,
    },
    /// Either.
    Any {
        opcode: u8,
        action: u16,
    },
}

/// An encoded command.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cdb {
    bytes: [u8; Self::MAX_BYTES],
    length: usize,
}

impl Cdb {
    /// The longest CDB that virtio-scsi and SG_IO carry.
    pub const MAX_BYTES: usize = 32;
}

impl Deref for Cdb {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

/// Bits that several CDBs share.
mod bit {
    pub const FORCE_UNIT_ACCESS: u8 = 0x08;
    pub const DISABLE_WRITE: u8 = 0x04;
    pub const UNMAP: u8 = 0x08;
    pub const NO_DATA_OUT: u8 = 0x01;
    pub const BYTE_CHECK: u8 = 0x02;
    pub const DISABLE_BLOCK_DESCRIPTORS: u8 = 0x08;
    pub const LONG_LBA_ACCEPTED: u8 = 0x10;
    pub const PAGE_FORMAT: u8 = 0x10;
    pub const PARTIAL: u8 = 0x80;
    pub const RETURN_TIMEOUTS: u8 = 0x80;
    pub const START: u8 = 0x01;
    pub const LOAD_OR_EJECT: u8 = 0x02;
    pub const NO_FLUSH: u8 = 0x04;
    pub const SELF_TEST: u8 = 0x04;
    pub const DETACHED: u8 = 0x01;
    pub const DATALESS: u8 = 0x02;
    pub const METADATA: u8 = 0x04;
    pub const WAIT_FOR_COMPLETION: u8 = 0x01;
}
