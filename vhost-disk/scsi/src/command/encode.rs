//! Encodes a [`Command`] as a CDB. Where a command has several CDB sizes, the longest is used.

use std::ops::RangeInclusive;

use smrlab_units::{Extent, Lba, Time};

use super::operations::{
    READ_CAPACITY_16_ACTION, REPORT_OPCODES_ACTION, REPORT_ZONES_ACTION, opcode::*,
};
use super::{Cdb, CdbForm, Command, Envelope, ModeForm, ModeRequest, OpcodeQuery, WaitFor, bit};
use crate::ZoneTarget;
use crate::field::flag;

impl Envelope {
    /// The CDB that sends `command` with these options.
    pub fn encode(self, command: &Command) -> Cdb {
        let inner = command.encode();
        if self == Self::default() {
            return inner;
        }
        let mut cdb = Cdb::new(ENVELOPE)
            .flags(
                flag(self.detached.is_some(), bit::DETACHED)
                    | flag(self.dataless, bit::DATALESS)
                    | flag(self.metadata, bit::METADATA),
            )
            .with(2..=9, self.detached.map_or(0, |tag| tag.0));
        cdb.bytes[16..].copy_from_slice(&inner.bytes[..16]);
        cdb
    }
}

impl Command {
    pub fn encode(&self) -> Cdb {
        let fua = |set| flag(set, bit::FORCE_UNIT_ACCESS);
        match *self {
            Self::TestUnitReady => Cdb::new(TEST_UNIT_READY),
            Self::RequestSense { descriptors, allocation } => {
                Cdb::new(REQUEST_SENSE).flags(descriptors.into()).with_length(allocation)
            }
            Self::Inquiry { page, allocation } => Cdb::new(INQUIRY)
                .flags(page.is_some().into())
                .with(2..=2, page.unwrap_or(0))
                .with(3..=4, allocation),
            Self::ModeSense { request, allocation } => mode_sense(request).with_length(allocation),
            Self::ModeSelect { form, length } => {
                let opcode = if form == ModeForm::Six { MODE_SELECT_6 } else { MODE_SELECT_10 };
                Cdb::new(opcode).flags(bit::PAGE_FORMAT).with_length(length)
            }
            Self::LogSense { page, subpage, first_parameter, allocation } => {
                const CUMULATIVE_VALUES: u8 = 0x40;
                let cdb = Cdb::new(LOG_SENSE).with(2..=2, CUMULATIVE_VALUES | page);
                cdb.with(3..=3, subpage).with(5..=6, first_parameter).with_length(allocation)
            }
            Self::ReportLuns { select, allocation } => {
                Cdb::new(REPORT_LUNS).with(2..=2, select).with_length(allocation)
            }
            Self::ReportOpcodes { query, timeouts, allocation } => {
                report_opcodes(query, timeouts).with_length(allocation)
            }
            Self::StartStop { flush } => {
                Cdb::new(START_STOP_UNIT).with(4..=4, flag(!flush, bit::START))
            }
            Self::SelfTest => Cdb::new(SEND_DIAGNOSTIC).flags(bit::SELF_TEST),
            Self::ManageSelfTest(code) => Cdb::new(SEND_DIAGNOSTIC).flags((code as u8) << 5),
            Self::ReadDefects { long_header: true, lists, allocation } => {
                Cdb::new(READ_DEFECT_DATA_12).flags(lists).with_length(allocation)
            }
            Self::ReadDefects { lists, allocation, .. } => {
                Cdb::new(READ_DEFECT_DATA_10).with(2..=2, lists).with_length(allocation)
            }
            Self::ReadCapacity10 => Cdb::new(READ_CAPACITY_10),
            Self::ReadCapacity16 { allocation } => {
                Cdb::new(SERVICE_ACTION_IN).flags(READ_CAPACITY_16_ACTION).with_length(allocation)
            }
            Self::Read { extent, force_unit_access } => {
                Cdb::for_extent(READ_16, extent).flags(fua(force_unit_access))
            }
            Self::Write { extent, force_unit_access } => {
                Cdb::for_extent(WRITE_16, extent).flags(fua(force_unit_access))
            }
            Self::Verify { extent, compare } => {
                Cdb::for_extent(VERIFY_16, extent).flags(flag(compare, bit::BYTE_CHECK))
            }
            Self::WriteSame { extent, unmap, zeroes } => Cdb::for_extent(WRITE_SAME_16, extent)
                .flags(flag(unmap, bit::UNMAP) | flag(zeroes, bit::NO_DATA_OUT)),
            Self::Flush { extent } => Cdb::for_extent(FLUSH_16, extent),
            Self::Unmap { length } => Cdb::new(UNMAP).with_length(length),
            Self::ReportZones { start, filter, partial, allocation } => Cdb::at(ZBC_IN, start)
                .flags(REPORT_ZONES_ACTION)
                .with_length(allocation)
                .with(14..=14, filter as u8 | flag(partial, bit::PARTIAL)),
            Self::ManageZones { action, target } => zone_out(target).flags(action as u8),
            Self::XdWrite { extent, force_unit_access, disable_write } => {
                Cdb::for_extent(XDWRITE_16, extent)
                    .flags(fua(force_unit_access) | flag(disable_write, bit::DISABLE_WRITE))
            }
            Self::XdRead { extent } => Cdb::for_extent(XDREAD_16, extent),
            Self::XpWrite { extent, force_unit_access } => {
                Cdb::for_extent(XPWRITE_16, extent).flags(fua(force_unit_access))
            }
            Self::ReadNoRetry { extent } => Cdb::for_extent(READ_NO_RETRY, extent),
            Self::Composite { extent, operator } => {
                Cdb::for_extent(COMPOSITE, extent).with(14..=14, operator as u8)
            }
            Self::SetWritePointer { pointer } => Cdb::at(SET_WRITE_POINTER, pointer),
            Self::HeadPosition => Cdb::new(HEAD_POSITION),
            Self::DamageMap { start, allocation } => {
                Cdb::at(DAMAGE_MAP, start).with_length(allocation)
            }
            Self::Mark { length } => Cdb::new(MARK).with_length(length),
            Self::Wait(WaitFor::Span(span)) => Cdb::new(WAIT).with(2..=9, span.0),
            Self::Wait(WaitFor::Completion { deadline }) => Cdb::new(WAIT)
                .flags(bit::WAIT_FOR_COMPLETION)
                .with(2..=9, deadline.unwrap_or(Time::MAX).0),
        }
    }
}

fn mode_sense(request: ModeRequest) -> Cdb {
    let opcode = if request.form == ModeForm::Six { MODE_SENSE_6 } else { MODE_SENSE_10 };
    let flags = flag(!request.block_descriptor, bit::DISABLE_BLOCK_DESCRIPTORS)
        | flag(request.long_descriptor, bit::LONG_LBA_ACCEPTED);
    Cdb::new(opcode)
        .flags(flags)
        .with(2..=2, (request.control as u8) << 6 | request.page)
        .with(3..=3, request.subpage)
}

fn report_opcodes(query: OpcodeQuery, timeouts: bool) -> Cdb {
    let (option, opcode, action) = match query {
        OpcodeQuery::All => (0, 0, 0),
        OpcodeQuery::Plain { opcode } => (1, opcode, 0),
        OpcodeQuery::WithAction { opcode, action } => (2, opcode, action),
        OpcodeQuery::Any { opcode, action } => (3, opcode, action),
    };
    Cdb::new(MAINTENANCE_IN)
        .flags(REPORT_OPCODES_ACTION)
        .with(2..=2, option | flag(timeouts, bit::RETURN_TIMEOUTS))
        .with(3..=3, opcode)
        .with(4..=5, action)
}

fn zone_out(target: ZoneTarget) -> Cdb {
    match target {
        ZoneTarget::All => Cdb::new(ZBC_OUT).with(14..=14, true),
        // ZBC-1 has no ZONE COUNT field, and its drives may refuse a value there. Zero means one
        // zone in both versions.
        ZoneTarget::Zones { start, count: 1 } => Cdb::at(ZBC_OUT, start),
        ZoneTarget::Zones { start, count } => Cdb::at(ZBC_OUT, start).with(12..=13, count),
    }
}

impl Cdb {
    #[inline(always)]
    pub(super) fn new(opcode: u8) -> Self {
        Self { bytes: [0; Self::MAX_BYTES], length: CdbForm::of(opcode) as usize }
            .with(0..=0, opcode)
    }

    fn at(opcode: u8, address: Lba) -> Self {
        Self::new(opcode).with(2..=9, address.0)
    }

    #[inline(always)]
    fn for_extent(opcode: u8, extent: Extent) -> Self {
        Self::at(opcode, extent.start).with_length(extent.length.0)
    }

    fn flags(self, flags: u8) -> Self {
        self.with(1..=1, flags)
    }

    #[inline(always)]
    fn with_length(self, count: impl Into<u64>) -> Self {
        let form = CdbForm::of(self[0]);
        self.with(form.count_positions(), count)
    }

    /// Sets a field within the first 16 bytes, to all ones if `value` is too large for it.
    ///
    /// All 16 bytes are stored at once, because a wide load after several narrow stores defeats the
    /// CPU's store forwarding.
    #[inline(always)]
    fn with(mut self, positions: RangeInclusive<usize>, value: impl Into<u64>) -> Self {
        let (first, last) = positions.into_inner();
        let value = value.into().min(u64::MAX >> (8 * (7 + first - last)));
        let head = &mut self.bytes.as_chunks_mut().0[0];
        *head = (u128::from_be_bytes(*head) | u128::from(value) << (8 * (15 - last))).to_be_bytes();
        self
    }
}
