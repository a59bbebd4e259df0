//! The drive's size, and the lists of its logical units and its commands.

use smrlab_scsi::field::{self, flag};
use smrlab_scsi::{OPERATIONS, OpcodeQuery, Operation, Sense};

use crate::DriveConfig;

const SEND_DIAGNOSTIC: u8 = 0x1d;
/// A command timeouts descriptor that names no timeouts.
const NO_TIMEOUTS: [u8; 12] = [0, 10, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];

/// A drive is logical unit 0, and has no well-known units.
pub(super) fn report_luns(select: u8) -> Result<Vec<u8>, Sense> {
    let units = match select {
        0 | 2 => 1,
        1 => 0,
        _ => return Err(Sense::INVALID_FIELD),
    };
    let mut reply = vec![0; 8 + 8 * units];
    field::put(&mut reply, 0..=3, 8 * units as u64);
    Ok(reply)
}

/// The header of an empty list, since no sector is ever moved to a spare.
pub(super) fn no_defects(long_header: bool, lists: u8) -> Vec<u8> {
    let mut reply = vec![0; if long_header { 8 } else { 4 }];
    reply[1] = lists;
    reply
}

pub(super) fn capacity_10(config: &DriveConfig) -> Vec<u8> {
    let mut reply = vec![0; 8];
    field::put(&mut reply, 0..=3, config.capacity.0 - 1);
    field::put(&mut reply, 4..=7, config.sector_size.bytes().0);
    reply
}

pub(super) fn capacity_16(config: &DriveConfig) -> Vec<u8> {
    const COUNTS_ALL_ZONES: u8 = 0x10;
    const CAN_UNMAP: u8 = 0x80;
    const READS_ZEROES: u8 = 0x40;
    let mut reply = vec![0; 32];
    field::put(&mut reply, 0..=7, config.capacity.0 - 1);
    field::put(&mut reply, 8..=11, config.sector_size.bytes().0);
    reply[12] = flag(config.zoning().is_some(), COUNTS_ALL_ZONES);
    reply[13] = config.physical_exponent();
    reply[14] = flag(config.can_unmap(), CAN_UNMAP)
        | flag(unmapped_sectors_read_as_zeroes(config), READS_ZEROES);
    reply
}

pub(super) fn unmapped_sectors_read_as_zeroes(config: &DriveConfig) -> bool {
    config.can_unmap() && config.shingled_extent().is_empty()
}

fn operations(config: &DriveConfig) -> impl Iterator<Item = &'static Operation> {
    OPERATIONS.iter().filter(|operation| {
        (config.zoning().is_some() || !operation.is_zoned())
            && (config.can_unmap() || !operation.is_unmap())
    })
}

/// REPORT SUPPORTED OPERATION CODES (SPC-4, 6.35).
pub(super) fn report_opcodes(
    config: &DriveConfig,
    query: OpcodeQuery,
    timeouts: bool,
) -> Result<Vec<u8>, Sense> {
    let (opcode, action, actions_expected) = match query {
        OpcodeQuery::All => return Ok(all_operations(config, timeouts)),
        OpcodeQuery::Plain { opcode } => (opcode, 0, Some(false)),
        OpcodeQuery::WithAction { opcode, action } => (opcode, action, Some(true)),
        OpcodeQuery::Any { opcode, action } => (opcode, action, None),
    };
    let mut candidates = operations(config).filter(|known| known.opcode == opcode).peekable();
    let has_actions = candidates.peek().map(|known| known.action.is_some());
    if has_actions.zip(actions_expected).is_some_and(|(has, expected)| has != expected) {
        return Err(Sense::INVALID_FIELD);
    }
    let found = candidates.find(|known| u16::from(known.action.unwrap_or(0)) == action);
    let mut reply = one_operation(found, timeouts);
    // The first model had no self-test codes, which are the top bits of the CDB's second byte.
    if config.timing_model.is_first() && found.is_some() && opcode == SEND_DIAGNOSTIC {
        reply[5] &= 0x1f;
    }
    Ok(reply)
}

fn all_operations(config: &DriveConfig, timeouts: bool) -> Vec<u8> {
    let mut reply = vec![0; 4];
    for operation in operations(config) {
        let flags = flag(timeouts, 0x02) | flag(operation.action.is_some(), 0x01);
        let (action, length) = (operation.action.unwrap_or(0), operation.cdb_bytes() as u8);
        reply.extend([operation.opcode, 0, 0, action, 0, flags, 0, length]);
        reply.extend(NO_TIMEOUTS.iter().filter(|_| timeouts));
    }
    let length = reply.len() - 4;
    field::put(&mut reply, 0..=3, length as u64);
    reply
}

fn one_operation(operation: Option<&Operation>, timeouts: bool) -> Vec<u8> {
    const NOT_SUPPORTED: u8 = 1;
    const SUPPORTED: u8 = 3;
    let Some(operation) = operation else { return vec![0, NOT_SUPPORTED, 0, 0] };
    let mut reply = vec![0, SUPPORTED | flag(timeouts, 0x80), 0, operation.cdb_bytes() as u8];
    reply.extend(operation.usage());
    reply.extend(NO_TIMEOUTS.iter().filter(|_| timeouts));
    reply
}
