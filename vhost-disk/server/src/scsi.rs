//! virtio-scsi (VIRTIO 1.2, 5.6), with the drive as LUN 0 of target 0.

use smrlab_scsi::{Command, Data, MAX_TRANSFER, Reply, Sense};
use virtio_bindings::virtio_scsi::*;

use crate::chain::{Chain, Malformed, Scratch, little_endian};
use crate::device::{Device, QueueRole, Submitter};

const CONTROL_QUEUE: usize = 0;
const EVENT_QUEUE: usize = 1;
const COMMAND: usize = size_of::<virtio_scsi_cmd_req>();
const CDB_OFFSET: usize = COMMAND - VIRTIO_SCSI_CDB_SIZE as usize;
const RESPONSE: usize = size_of::<virtio_scsi_cmd_resp>();
const SENSE_OFFSET: usize = RESPONSE - VIRTIO_SCSI_SENSE_SIZE as usize;
const CHECK_CONDITION: u8 = 0x02;
/// The first byte of INQUIRY data where there can be no logical unit.
const NO_UNIT: u8 = 0x7f;

enum Address {
    Drive,
    OtherUnit,
    OtherTarget,
}

impl Address {
    fn of(lun: &[u8]) -> Self {
        match lun {
            // Both the flat and the peripheral way to say LUN 0.
            [1, 0, 0x00 | 0x40, 0, 0, 0, 0, 0, ..] => Self::Drive,
            [1, 0, ..] => Self::OtherUnit,
            _ => Self::OtherTarget,
        }
    }
}

/// A `VIRTIO_SCSI_S_*` code for a command that did not reach the drive.
struct Undelivered(u32);

impl From<Malformed> for Undelivered {
    fn from(_: Malformed) -> Self {
        Self(VIRTIO_SCSI_S_FAILURE)
    }
}

#[derive(Default)]
pub(crate) struct Scsi {
    scratch: Scratch,
}

impl Scsi {
    fn command(&mut self, request: &Chain<'_>, drive: &mut Submitter<'_>) -> usize {
        let Some(writable) = request.writable_length().checked_sub(RESPONSE) else {
            tracing::warn!("dropped a virtio-scsi command: its response buffer is too short");
            return 0;
        };
        let sent = request.readable_length().saturating_sub(COMMAND);
        let (code, reply) = match self.deliver(request, sent, writable, drive) {
            Ok(reply) => (VIRTIO_SCSI_S_OK, reply),
            Err(Undelivered(code)) => (code, Reply::good(0)),
        };
        let sense = reply.sense.map(Sense::encode).unwrap_or_default();
        let residual = (sent + writable).saturating_sub(reply.transferred);
        let mut response = [0; RESPONSE];
        response[..4].copy_from_slice(&(sense.len() as u32).to_le_bytes());
        response[4..8].copy_from_slice(&(residual as u32).to_le_bytes());
        response[10] = if sense.is_empty() { 0 } else { CHECK_CONDITION };
        response[11] = code as u8;
        response[SENSE_OFFSET..][..sense.len()].copy_from_slice(&sense);
        if request.write(0, &response).is_err() {
            tracing::warn!("dropped a virtio-scsi command: its response is outside guest memory");
            return 0;
        }
        RESPONSE + reply.transferred.min(writable)
    }

    fn deliver(
        &mut self,
        request: &Chain<'_>,
        sent: usize,
        writable: usize,
        drive: &mut Submitter<'_>,
    ) -> Result<Reply, Undelivered> {
        let header: [u8; COMMAND] = request.header()?;
        let cdb = &header[CDB_OFFSET..];
        let is_absent = match Address::of(&header) {
            Address::Drive => false,
            Address::OtherTarget => return Err(Undelivered(VIRTIO_SCSI_S_BAD_TARGET)),
            // A target answers these two for any LUN (SAM-6, 5.11).
            Address::OtherUnit => match Command::decode(cdb) {
                Ok(Command::ReportLuns { .. }) => false,
                Ok(Command::Inquiry { .. }) => true,
                _ => return Ok(Reply::refused(Sense::UNIT_NOT_SUPPORTED)),
            },
        };
        // A command that needs more than this is refused by the drive. The bitmap of a no-retry
        // read comes on top of its data.
        let limit = MAX_TRANSFER.as_usize() * 2;
        let buffer = self.scratch.take(sent.max(writable).min(limit));
        let data = match (sent, writable) {
            (0, 0) => Data::None,
            (0, _) => Data::FromDrive(buffer),
            (_, 0) => {
                request.read(COMMAND, buffer)?;
                Data::ToDrive(buffer)
            }
            _ => return Err(Malformed.into()),
        };
        let reply = drive.submit(cdb, data);
        if let Some(received) = buffer.get_mut(..reply.transferred.min(writable)) {
            if let (true, Some(first)) = (is_absent, received.first_mut()) {
                *first = NO_UNIT;
            }
            request.write(RESPONSE, received)?;
        }
        Ok(reply)
    }
}

fn aborts_commands(function: u32) -> bool {
    matches!(
        function,
        VIRTIO_SCSI_T_TMF_ABORT_TASK
            | VIRTIO_SCSI_T_TMF_ABORT_TASK_SET
            | VIRTIO_SCSI_T_TMF_CLEAR_TASK_SET
            | VIRTIO_SCSI_T_TMF_I_T_NEXUS_RESET
            | VIRTIO_SCSI_T_TMF_LOGICAL_UNIT_RESET
    )
}

/// The answer to a task management function, or `None` for any other request.
fn task_management(request: &Chain<'_>) -> Option<u32> {
    let header = request.header::<{ size_of::<virtio_scsi_ctrl_tmf_req>() }>().ok()?;
    (little_endian(&header[..4]) as u32 == VIRTIO_SCSI_T_TMF).then(|| {
        match Address::of(&header[8..]) {
            Address::OtherTarget => VIRTIO_SCSI_S_BAD_TARGET,
            Address::OtherUnit => VIRTIO_SCSI_S_INCORRECT_LUN,
            Address::Drive if aborts_commands(little_endian(&header[4..8]) as u32) => {
                VIRTIO_SCSI_S_OK
            }
            Address::Drive => VIRTIO_SCSI_S_FUNCTION_REJECTED,
        }
    })
}

/// The commands in flight have taken effect, so an abort completes them, and fails the hung ones.
fn control(request: &Chain<'_>, drive: &mut Submitter<'_>) -> Result<usize, Malformed> {
    let kind = little_endian(&request.header::<4>()?) as u32;
    if kind != VIRTIO_SCSI_T_TMF {
        // A query or subscription for events, of which there are none.
        request.write(0, &[0, 0, 0, 0, VIRTIO_SCSI_S_OK as u8])?;
        return Ok(size_of::<virtio_scsi_ctrl_an_resp>());
    }
    let response = task_management(request).ok_or(Malformed)?;
    drive.aborts_commands = response == VIRTIO_SCSI_S_OK;
    request.write(0, &[response as u8])?;
    Ok(1)
}

impl Device for Scsi {
    /// QEMU passes these bits on whether or not they are offered. No event is ever due.
    fn features(&self) -> u64 {
        1 << VIRTIO_SCSI_F_HOTPLUG | 1 << VIRTIO_SCSI_F_CHANGE
    }

    fn role_of(&self, queue: usize) -> QueueRole {
        match queue {
            CONTROL_QUEUE => QueueRole::Control,
            EVENT_QUEUE => QueueRole::Events,
            _ => QueueRole::Requests,
        }
    }

    fn execute(&mut self, queue: usize, request: &Chain<'_>, drive: &mut Submitter<'_>) -> usize {
        match queue {
            CONTROL_QUEUE => control(request, drive).unwrap_or_else(|Malformed| {
                tracing::warn!("dropped a virtio-scsi control request: it is malformed");
                0
            }),
            _ => self.command(request, drive),
        }
    }
}
