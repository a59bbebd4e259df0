//! The operation codes, and which bits of each CDB the drive evaluates.

use std::ops::RangeInclusive;

pub(super) mod opcode {
    pub const TEST_UNIT_READY: u8 = 0x00;
    pub const REQUEST_SENSE: u8 = 0x03;
    pub const READ_6: u8 = 0x08;
    pub const WRITE_6: u8 = 0x0a;
    pub const INQUIRY: u8 = 0x12;
    pub const MODE_SELECT_6: u8 = 0x15;
    pub const MODE_SENSE_6: u8 = 0x1a;
    pub const START_STOP_UNIT: u8 = 0x1b;
    pub const SEND_DIAGNOSTIC: u8 = 0x1d;
    pub const READ_CAPACITY_10: u8 = 0x25;
    pub const READ_10: u8 = 0x28;
    pub const WRITE_10: u8 = 0x2a;
    pub const VERIFY_10: u8 = 0x2f;
    pub const FLUSH_10: u8 = 0x35;
    pub const READ_DEFECT_DATA_10: u8 = 0x37;
    pub const WRITE_SAME_10: u8 = 0x41;
    pub const UNMAP: u8 = 0x42;
    pub const LOG_SENSE: u8 = 0x4d;
    pub const XDWRITE_10: u8 = 0x50;
    pub const XPWRITE_10: u8 = 0x51;
    pub const XDREAD_10: u8 = 0x52;
    pub const MODE_SELECT_10: u8 = 0x55;
    pub const MODE_SENSE_10: u8 = 0x5a;
    pub const READ_16: u8 = 0x88;
    pub const WRITE_16: u8 = 0x8a;
    pub const VERIFY_16: u8 = 0x8f;
    pub const FLUSH_16: u8 = 0x91;
    pub const WRITE_SAME_16: u8 = 0x93;
    pub const ZBC_OUT: u8 = 0x94;
    pub const ZBC_IN: u8 = 0x95;
    pub const SERVICE_ACTION_IN: u8 = 0x9e;
    pub const REPORT_LUNS: u8 = 0xa0;
    pub const MAINTENANCE_IN: u8 = 0xa3;
    pub const READ_12: u8 = 0xa8;
    pub const WRITE_12: u8 = 0xaa;
    pub const VERIFY_12: u8 = 0xaf;
    pub const READ_DEFECT_DATA_12: u8 = 0xb7;
    pub const READ_NO_RETRY: u8 = 0xc0;
    pub const COMPOSITE: u8 = 0xc1;
    pub const SET_WRITE_POINTER: u8 = 0xc2;
    pub const HEAD_POSITION: u8 = 0xc3;
    pub const DAMAGE_MAP: u8 = 0xc4;
    pub const WAIT: u8 = 0xc5;
    pub const ENVELOPE: u8 = 0xc6;
    pub const MARK: u8 = 0xc7;
    pub const XDWRITE_16: u8 = 0xd0;
    pub const XPWRITE_16: u8 = 0xd1;
    pub const XDREAD_16: u8 = 0xd2;
}

pub(super) const READ_CAPACITY_16_ACTION: u8 = 0x10;
pub(super) const REPORT_OPCODES_ACTION: u8 = 0x0c;
pub(super) const REPORT_ZONES_ACTION: u8 = 0x00;

/// The length of a CDB, which also determines the positions of its address and length fields.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CdbForm {
    Six = 6,
    Ten = 10,
    Twelve = 12,
    Sixteen = 16,
    ThirtyTwo = 32,
}

impl CdbForm {
    pub fn of(opcode: u8) -> Self {
        match opcode {
            opcode::ENVELOPE => Self::ThirtyTwo,
            0x00..=0x1f => Self::Six,
            0x20..=0x7f => Self::Ten,
            0xa0..=0xbf => Self::Twelve,
            _ => Self::Sixteen,
        }
    }

    pub(super) fn count_positions(self) -> RangeInclusive<usize> {
        match self {
            Self::Six => 4..=4,
            Self::Ten => 7..=8,
            Self::Twelve => 6..=9,
            Self::Sixteen | Self::ThirtyTwo => 10..=13,
        }
    }
}

/// One entry of REPORT SUPPORTED OPERATION CODES.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Operation {
    pub opcode: u8,
    pub action: Option<u8>,
    /// The bits of CDB byte 1 that the drive evaluates.
    flags: u8,
    /// Bit `n` is set if the drive evaluates CDB byte `n + 2`.
    fields: u32,
}

const fn plain(opcode: u8, flags: u8, fields: u32) -> Operation {
    Operation { opcode, action: None, flags, fields }
}

const fn action(opcode: u8, action: u8, fields: u32) -> Operation {
    Operation { opcode, action: Some(action), flags: action, fields }
}

const EXTENT_10: u32 = 0b110_1111;
const EXTENT_12: u32 = 0xff;
const EXTENT_16: u32 = 0xfff;
const ZONES: u32 = 0x1cff;
const DPO_FUA: u8 = 0x18;

/// Every operation that [`crate::Command::decode`] knows. A drive may support fewer.
pub const OPERATIONS: &[Operation] = &[
    plain(opcode::TEST_UNIT_READY, 0, 0),
    plain(opcode::REQUEST_SENSE, 0x01, 0b100),
    plain(opcode::READ_6, 0x1f, 0b111),
    plain(opcode::WRITE_6, 0x1f, 0b111),
    plain(opcode::INQUIRY, 0x01, 0b111),
    plain(opcode::MODE_SELECT_6, 0x10, 0b100),
    plain(opcode::MODE_SENSE_6, 0x08, 0b111),
    plain(opcode::START_STOP_UNIT, 0x01, 0b100),
    plain(opcode::SEND_DIAGNOSTIC, 0xe4, 0),
    plain(opcode::READ_CAPACITY_10, 0, 0),
    plain(opcode::READ_10, DPO_FUA, EXTENT_10),
    plain(opcode::WRITE_10, DPO_FUA, EXTENT_10),
    plain(opcode::VERIFY_10, 0x12, EXTENT_10),
    plain(opcode::FLUSH_10, 0x02, EXTENT_10),
    plain(opcode::READ_DEFECT_DATA_10, 0, 0b110_0001),
    plain(opcode::WRITE_SAME_10, 0x08, EXTENT_10),
    plain(opcode::UNMAP, 0, 0b110_0000),
    plain(opcode::LOG_SENSE, 0, 0b111_1011),
    plain(opcode::XDWRITE_10, DPO_FUA | 0x04, EXTENT_10),
    plain(opcode::XPWRITE_10, DPO_FUA, EXTENT_10),
    plain(opcode::XDREAD_10, 0, EXTENT_10),
    plain(opcode::MODE_SELECT_10, 0x10, 0b110_0000),
    plain(opcode::MODE_SENSE_10, 0x18, 0b110_0011),
    plain(opcode::READ_16, DPO_FUA, EXTENT_16),
    plain(opcode::WRITE_16, DPO_FUA, EXTENT_16),
    plain(opcode::VERIFY_16, 0x12, EXTENT_16),
    plain(opcode::FLUSH_16, 0x02, EXTENT_16),
    plain(opcode::WRITE_SAME_16, 0x09, EXTENT_16),
    action(opcode::ZBC_OUT, 1, ZONES),
    action(opcode::ZBC_OUT, 2, ZONES),
    action(opcode::ZBC_OUT, 3, ZONES),
    action(opcode::ZBC_OUT, 4, ZONES),
    action(opcode::ZBC_IN, REPORT_ZONES_ACTION, 0x1fff),
    action(opcode::SERVICE_ACTION_IN, READ_CAPACITY_16_ACTION, 0xf00),
    plain(opcode::REPORT_LUNS, 0, 0xf1),
    action(opcode::MAINTENANCE_IN, REPORT_OPCODES_ACTION, 0xff),
    plain(opcode::READ_12, DPO_FUA, EXTENT_12),
    plain(opcode::WRITE_12, DPO_FUA, EXTENT_12),
    plain(opcode::VERIFY_12, 0x12, EXTENT_12),
    plain(opcode::READ_DEFECT_DATA_12, 0x1f, 0xf0),
    plain(opcode::READ_NO_RETRY, 0, EXTENT_16),
    plain(opcode::COMPOSITE, 0, 0x1fff),
    plain(opcode::SET_WRITE_POINTER, 0, 0xff),
    plain(opcode::HEAD_POSITION, 0, 0),
    plain(opcode::DAMAGE_MAP, 0, EXTENT_16),
    plain(opcode::WAIT, 0x01, 0xff),
    plain(opcode::ENVELOPE, 0x03, 0x3fff_c0ff),
    plain(opcode::MARK, 0, 0xf00),
    plain(opcode::XDWRITE_16, DPO_FUA | 0x04, EXTENT_16),
    plain(opcode::XPWRITE_16, DPO_FUA, EXTENT_16),
    plain(opcode::XDREAD_16, 0, EXTENT_16),
];

impl Operation {
    pub fn cdb_bytes(&self) -> usize {
        CdbForm::of(self.opcode) as usize
    }

    /// The CDB USAGE DATA field of REPORT SUPPORTED OPERATION CODES (SPC-4, 6.35).
    pub fn usage(&self) -> Vec<u8> {
        let fields =
            (0..self.cdb_bytes() - 2).map(|at| if self.fields >> at & 1 == 1 { 0xff } else { 0 });
        [self.opcode, self.flags].into_iter().chain(fields).collect()
    }

    /// Whether only a zoned drive supports this operation.
    pub fn is_zoned(&self) -> bool {
        matches!(self.opcode, opcode::ZBC_IN | opcode::ZBC_OUT | opcode::SET_WRITE_POINTER)
    }

    /// Whether only a drive that accepts TRIM supports this operation.
    pub fn is_unmap(&self) -> bool {
        self.opcode == opcode::UNMAP
    }
}
