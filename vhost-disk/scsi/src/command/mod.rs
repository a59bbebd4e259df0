//! The commands that a drive supports.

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

/// A decoded CDB. In every variant, `allocation` is the allocation length: the largest reply, in
/// bytes, that the initiator accepts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    TestUnitReady,
    RequestSense {
        descriptors: bool,
        allocation: u32,
    },
    /// INQUIRY (SPC-4, 6.6), for the standard data or a page of vital product data.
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
    /// REPORT SUPPORTED OPERATION CODES (SPC-4, 6.35).
    ReportOpcodes {
        query: OpcodeQuery,
        timeouts: bool,
        allocation: u32,
    },
    /// START STOP UNIT (SBC-4, 5.31). A stopped drive starts again by itself for the next command.
    StartStop {
        flush: bool,
    },
    /// SEND DIAGNOSTIC, for the default self-test.
    SelfTest,
    /// SEND DIAGNOSTIC with a self-test code (SPC-4, 6.42). The self-test log has the result.
    ManageSelfTest(SelfTestCode),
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
    /// WRITE SAME. It writes the one sector sent to the whole extent. With `zeroes` (the NDOB bit)
    /// nothing is sent, and zeroes are written.
    WriteSame {
        extent: Extent,
        unmap: bool,
        zeroes: bool,
    },
    /// SYNCHRONIZE CACHE (SBC-4, 5.34). The extent must be valid, but the whole cache is written.
    Flush {
        extent: Extent,
    },
    /// UNMAP (SBC-4, 5.32). `length` is the size of the parameter list in bytes.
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
    /// Reads in one pass, without retries. The data is followed by a bitmap of the sectors that
    /// failed.
    ReadNoRetry {
        extent: Extent,
    },
    /// Combines the stored data with the data sent, in one pass, bypassing the write cache.
    Composite {
        extent: Extent,
        operator: Operator,
    },
    /// Moves the write pointer of the zone that holds `pointer` back to it.
    SetWritePointer {
        pointer: Lba,
    },
    /// Reports the sector after the last one that the head passed over.
    HeadPosition,
    /// Lists the extents, from `start` on, that cannot be read until they are written.
    DamageMap {
        start: Lba,
        allocation: u32,
    },
    /// Lets model time pass, and reports the clock.
    Wait(WaitFor),
    /// Names the current instant, so that faults and crash searches can refer to it. The data is
    /// the name.
    Mark {
        length: u32,
    },
}

/// Options for any command of up to 16 bytes, which then travels inside an ENVELOPE CDB.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Envelope {
    /// If set, the command takes effect and is answered at once. It then waits in the drive's queue
    /// for its service time, and [`WaitFor::Completion`] reports its completion under this tag.
    pub detached: Option<Tag>,
    /// If set, no data is transferred: a read's is discarded and a write stores zeroes. The command
    /// still takes its usual time.
    pub dataless: bool,
    /// A hint that the write holds metadata, which a translation layer may store separately.
    pub metadata: bool,
}

/// When WAIT returns.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WaitFor {
    /// After this span of model time. A span of zero only reads the clock.
    Span(Time),
    /// At the next completion on any drive of the set, or at the deadline if that comes first. With
    /// no deadline and no detached command outstanding, WAIT returns at once.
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

wire_enum! {
    /// Which self-test to start. One in the background is answered at once, and one in the
    /// foreground when it has ended.
    SelfTestCode {
        BackgroundShort = 1,
        BackgroundExtended = 2,
        AbortBackground = 4,
        ForegroundShort = 5,
        ForegroundExtended = 6,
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

/// The reporting options of REPORT SUPPORTED OPERATION CODES (SPC-4, 6.35).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OpcodeQuery {
    All,
    /// Asks about an operation code that has no service actions.
    Plain {
        opcode: u8,
    },
    /// Asks about one service action of an operation code that has them.
    WithAction {
        opcode: u8,
        action: u16,
    },
    /// Asks about an operation code of either kind. `action` is ignored if it has no service
    /// actions.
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
