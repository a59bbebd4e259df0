//! Decodes a CDB into a [`Command`], or into the sense data with which the drive refuses it.

use smrlab_units::{Extent, Lba, Sectors, Time};

use super::operations::{
    READ_CAPACITY_16_ACTION, REPORT_OPCODES_ACTION, REPORT_ZONES_ACTION, opcode::*,
};
use super::{
    Cdb, CdbForm, Command, Envelope, ModeForm, ModeRequest, OPERATIONS, OpcodeQuery, Operator,
    PageControl, WaitFor, bit,
};
use crate::{Sense, Tag, ZoneAction, ZoneFilter, ZoneTarget, field};

/// The RDPROTECT, WRPROTECT and VRPROTECT fields. They must be zero, because the drives store no
/// protection information.
const PROTECT: u8 = 0xe0;
/// The NACA and LINK bits of the control byte, neither of which the drives support.
const UNSUPPORTED_CONTROL: u8 = 0x05;

/// Entry `n` is true if [`OPERATIONS`] lists operation code `n`.
const IS_KNOWN_OPCODE: [bool; 256] = {
    let (mut known, mut index) = ([false; 256], 0);
    while index < OPERATIONS.len() {
        known[OPERATIONS[index].opcode as usize] = true;
        index += 1;
    }
    known
};

impl Envelope {
    /// Splits an ENVELOPE CDB into its options and the CDB inside it. Any other CDB is returned
    /// unchanged, with the default options.
    pub fn decode(cdb: &[u8]) -> Result<(Self, &[u8]), Sense> {
        let [ENVELOPE, flags, ..] = *cdb else { return Ok((Self::default(), cdb)) };
        require(flags & !(bit::DETACHED | bit::DATALESS | bit::METADATA) == 0)?;
        let envelope = Self {
            detached: (flags & bit::DETACHED != 0).then(|| Tag(field::get(cdb, 2..=9))),
            dataless: flags & bit::DATALESS != 0,
            metadata: flags & bit::METADATA != 0,
        };
        Ok((envelope, cdb.get(16..).ok_or(Sense::INVALID_FIELD)?))
    }
}

impl Command {
    /// Decodes a CDB. Bytes past its length are ignored, because virtio-scsi pads every CDB.
    pub fn decode(bytes: &[u8]) -> Result<Self, Sense> {
        let cdb = Cdb::of(validated(bytes)?);
        match cdb[0] {
            ZBC_IN | ZBC_OUT => cdb.zone_command(),
            READ_NO_RETRY..=WAIT | MARK => cdb.vendor_command(),
            _ => match cdb.block_command()? {
                Some(command) => Ok(command),
                None => cdb.primary_command(),
            },
        }
    }
}

fn require(condition: bool) -> Result<(), Sense> {
    if condition { Ok(()) } else { Err(Sense::INVALID_FIELD) }
}

/// Checks the operation code and the control byte, and returns the CDB without its padding.
fn validated(bytes: &[u8]) -> Result<&[u8], Sense> {
    let opcode = *bytes.first().ok_or(Sense::INVALID_OPCODE)?;
    if opcode == ENVELOPE || !IS_KNOWN_OPCODE[usize::from(opcode)] {
        return Err(Sense::INVALID_OPCODE);
    }
    let sent = bytes.get(..CdbForm::of(opcode) as usize).ok_or(Sense::INVALID_FIELD)?;
    require(sent[sent.len() - 1] & UNSUPPORTED_CONTROL == 0)?;
    Ok(sent)
}

impl Cdb {
    #[inline(always)]
    fn of(sent: &[u8]) -> Self {
        let mut bytes = [0; Self::MAX_BYTES];
        // Most CDBs have 16 bytes, and a copy of constant length needs no call to `memcpy`.
        match <&[u8; 16]>::try_from(sent) {
            Ok(sent) => bytes.as_chunks_mut().0[0] = *sent,
            Err(_) => bytes.iter_mut().zip(sent).for_each(|(own, &sent)| *own = sent),
        }
        Self { bytes, length: sent.len() }
    }

    fn has(&self, mask: u8) -> bool {
        self[1] & mask != 0
    }

    fn action(&self) -> u8 {
        self[1] & 0x1f
    }

    #[inline(always)]
    fn address(&self) -> Lba {
        Lba(match CdbForm::of(self[0]) {
            CdbForm::Six => field::get(self, 1..=3) & 0x1f_ffff,
            CdbForm::Ten | CdbForm::Twelve => field::get(self, 2..=5),
            CdbForm::Sixteen | CdbForm::ThirtyTwo => field::get(self, 2..=9),
        })
    }

    /// The transfer length, allocation length or parameter list length. CDBs of one size keep all
    /// three in the same bytes.
    #[inline(always)]
    fn count(&self) -> u32 {
        let count_in = |form: CdbForm| field::get(self, form.count_positions()) as u32;
        match CdbForm::of(self[0]) {
            // The common form has its own arm so that the field's position is a constant.
            CdbForm::Sixteen => count_in(CdbForm::Sixteen),
            form => count_in(form),
        }
    }

    #[inline(always)]
    fn extent(&self) -> Extent {
        Extent::new(self.address(), Sectors(self.count().into()))
    }

    fn primary_command(&self) -> Result<Command, Sense> {
        let allocation = self.count();
        let form = if self.length == 6 { ModeForm::Six } else { ModeForm::Ten };
        Ok(match self[0] {
            TEST_UNIT_READY => Command::TestUnitReady,
            REQUEST_SENSE => Command::RequestSense { descriptors: self.has(0x01), allocation },
            INQUIRY => {
                require(self[1] == 1 || (self[1], self[2]) == (0, 0))?;
                let allocation = field::get(self, 3..=4) as u32;
                Command::Inquiry { page: self.has(0x01).then_some(self[2]), allocation }
            }
            MODE_SENSE_6 | MODE_SENSE_10 => {
                let request = ModeRequest {
                    form,
                    control: PageControl::from_code(self[2] >> 6).ok_or(Sense::INVALID_FIELD)?,
                    page: self[2] & 0x3f,
                    subpage: self[3],
                    block_descriptor: !self.has(bit::DISABLE_BLOCK_DESCRIPTORS),
                    long_descriptor: form == ModeForm::Ten && self.has(bit::LONG_LBA_ACCEPTED),
                };
                Command::ModeSense { request, allocation }
            }
            MODE_SELECT_6 | MODE_SELECT_10 => {
                // SP must be clear, since pages cannot be saved. PF must be set if there is any
                // data, since only the standard page format is supported.
                require(self[1] == bit::PAGE_FORMAT || (self[1], allocation) == (0, 0))?;
                Command::ModeSelect { form, length: allocation }
            }
            LOG_SENSE => {
                require(self[1] == 0)?;
                let (page, subpage) = (self[2] & 0x3f, self[3]);
                let first_parameter = field::get(self, 5..=6) as u16;
                Command::LogSense { page, subpage, first_parameter, allocation }
            }
            REPORT_LUNS => Command::ReportLuns { select: self[2], allocation },
            MAINTENANCE_IN if self.action() == REPORT_OPCODES_ACTION => {
                let timeouts = self[2] & bit::RETURN_TIMEOUTS != 0;
                Command::ReportOpcodes { query: self.opcode_query()?, timeouts, allocation }
            }
            START_STOP_UNIT => self.start_stop()?,
            SEND_DIAGNOSTIC => {
                // There are no diagnostic pages.
                require(field::get(self, 3..=4) == 0)?;
                match (self[1] >> 5, self[1] & bit::SELF_TEST != 0) {
                    (0, true) => Command::SelfTest,
                    (code, false) => Command::ManageSelfTest(
                        super::SelfTestCode::from_code(code).ok_or(Sense::INVALID_FIELD)?,
                    ),
                    (_, true) => return Err(Sense::INVALID_FIELD),
                }
            }
            READ_DEFECT_DATA_10 | READ_DEFECT_DATA_12 => {
                let long_header = self[0] == READ_DEFECT_DATA_12;
                let lists = self[if long_header { 1 } else { 2 }] & 0x1f;
                Command::ReadDefects { long_header, lists, allocation }
            }
            READ_CAPACITY_10 => Command::ReadCapacity10,
            SERVICE_ACTION_IN if self.action() == READ_CAPACITY_16_ACTION => {
                Command::ReadCapacity16 { allocation }
            }
            // The operation code is known, but its service action is not.
            _ => return Err(Sense::INVALID_FIELD),
        })
    }

    /// Decodes START STOP UNIT (SBC-4, 5.31). Stopping and standby flush the cache unless NO_FLUSH
    /// is set.
    fn start_stop(&self) -> Result<Command, Sense> {
        const BY_START_BIT: u8 = 0x0;
        const STANDBY: u8 = 0x3;
        const FORCE_STANDBY: u8 = 0xb;
        let stops = match self[4] >> 4 {
            BY_START_BIT => {
                require(self[4] & bit::LOAD_OR_EJECT == 0)?;
                self[4] & bit::START == 0
            }
            condition => matches!(condition, STANDBY | FORCE_STANDBY),
        };
        Ok(Command::StartStop { flush: stops && self[4] & bit::NO_FLUSH == 0 })
    }

    fn opcode_query(&self) -> Result<OpcodeQuery, Sense> {
        let (opcode, action) = (self[3], field::get(self, 4..=5) as u16);
        match self[2] & 0x07 {
            0 => Ok(OpcodeQuery::All),
            1 => Ok(OpcodeQuery::Plain { opcode }),
            2 => Ok(OpcodeQuery::WithAction { opcode, action }),
            3 => Ok(OpcodeQuery::Any { opcode, action }),
            _ => Err(Sense::INVALID_FIELD),
        }
    }

    fn block_command(&self) -> Result<Option<Command>, Sense> {
        let mut extent = self.extent();
        // In the 6-byte forms byte 1 is part of the address, and a count of zero means 256.
        let short = self.length == 6;
        if short && extent.is_empty() {
            extent.length = Sectors(256);
        }
        let force_unit_access = !short && self.has(bit::FORCE_UNIT_ACCESS);
        let command = match self[0] {
            READ_6 | READ_10 | READ_12 | READ_16 => Command::Read { extent, force_unit_access },
            WRITE_6 | WRITE_10 | WRITE_12 | WRITE_16 => {
                Command::Write { extent, force_unit_access }
            }
            VERIFY_10 | VERIFY_12 | VERIFY_16 => {
                require(!self.has(bit::BYTE_CHECK << 1))?;
                Command::Verify { extent, compare: self.has(bit::BYTE_CHECK) }
            }
            WRITE_SAME_10 | WRITE_SAME_16 => {
                let no_data = field::flag(self[0] == WRITE_SAME_16, bit::NO_DATA_OUT);
                require(!self.has(!(bit::UNMAP | no_data)))?;
                Command::WriteSame {
                    extent,
                    unmap: self.has(bit::UNMAP),
                    zeroes: self.has(no_data),
                }
            }
            FLUSH_10 | FLUSH_16 => Command::Flush { extent },
            UNMAP => {
                require(self[1] == 0)?;
                Command::Unmap { length: self.count() }
            }
            XDWRITE_10 | XDWRITE_16 => {
                let disable_write = self.has(bit::DISABLE_WRITE);
                Command::XdWrite { extent, force_unit_access, disable_write }
            }
            XDREAD_10 | XDREAD_16 => Command::XdRead { extent },
            XPWRITE_10 | XPWRITE_16 => Command::XpWrite { extent, force_unit_access },
            _ => return Ok(None),
        };
        require(!self.has(PROTECT))?;
        Ok(Some(command))
    }

    fn zone_command(&self) -> Result<Command, Sense> {
        let start = self.address();
        if self[0] == ZBC_IN {
            require(self.action() == REPORT_ZONES_ACTION)?;
            let filter = ZoneFilter::from_code(self[14] & 0x3f).ok_or(Sense::INVALID_FIELD)?;
            let partial = self[14] & bit::PARTIAL != 0;
            return Ok(Command::ReportZones { start, filter, partial, allocation: self.count() });
        }
        let action = ZoneAction::from_code(self.action()).ok_or(Sense::INVALID_FIELD)?;
        let count = field::get(self, 12..=13) as u16;
        let target = if self[14] & 0x01 == 0 {
            ZoneTarget::Zones { start, count: count.max(1) }
        } else {
            require(count == 0)?;
            ZoneTarget::All
        };
        Ok(Command::ManageZones { action, target })
    }

    /// Reserved bits are refused, so that a later release can give them a meaning.
    fn vendor_command(&self) -> Result<Command, Sense> {
        let (extent, start) = (self.extent(), self.address());
        let command = match self[0] {
            READ_NO_RETRY => Command::ReadNoRetry { extent },
            COMPOSITE => Command::Composite {
                extent,
                operator: Operator::from_code(self[14]).ok_or(Sense::INVALID_FIELD)?,
            },
            SET_WRITE_POINTER => Command::SetWritePointer { pointer: start },
            HEAD_POSITION => Command::HeadPosition,
            DAMAGE_MAP => Command::DamageMap { start, allocation: self.count() },
            MARK => Command::Mark { length: self.count() },
            _ if self.has(bit::WAIT_FOR_COMPLETION) => {
                let deadline = Some(Time(start.0)).filter(|&time| time != Time::MAX);
                Command::Wait(WaitFor::Completion { deadline })
            }
            _ => Command::Wait(WaitFor::Span(Time(start.0))),
        };
        require(command.encode() == *self)?;
        Ok(command)
    }
}
