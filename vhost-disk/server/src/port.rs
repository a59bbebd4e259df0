//! The drive's end of a command port.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use smrlab_drive::{DriveHandle, Ticket};
use smrlab_scsi::port::{
    self, AREA, BLOCK, Failure, HEADER, Identity, MAX_DATA, PortReply, PortRequest, SLOTS,
    Transfer, Turn,
};
use smrlab_scsi::{Data, Sense};
use smrlab_units::{Bytes, Extent, SectorSize};

use crate::blk::{Disk, DiskInfo, Failed, Operation};
use crate::lock;

const SECTOR_SIZE: SectorSize = SectorSize::B4096;
const _: () = assert!(SECTOR_SIZE.as_usize() == BLOCK);

/// Why the latest requests to the drive's own disk failed.
#[derive(Clone, Default)]
pub(crate) struct Failures(Arc<Mutex<VecDeque<Failure>>>);

impl Failures {
    pub fn add(&self, failure: Failure) {
        let mut failures = lock(&self.0);
        failures.truncate(port::FAILURES - 1);
        failures.push_front(failure);
    }
}

/// One slot of the port. Its buffers grow as they are used.
struct Slot {
    answered: Turn,
    request: Vec<u8>,
    reply: Vec<u8>,
}

impl Slot {
    fn new(instance: u64) -> Self {
        let turn = Turn { instance, sequence: 0 };
        let reply = PortReply { turn, sense: &[], transferred: 0, data: &[] }.encode().into();
        Self { answered: turn, request: Vec::new(), reply }
    }

    /// Stores `data`, and runs the slot's next command if that has now arrived in full.
    fn write(&mut self, offset: usize, data: &[u8], handle: &DriveHandle) -> Option<Ticket> {
        let end = (offset + data.len()).min(HEADER + MAX_DATA);
        let kept = &data[..end.checked_sub(offset)?];
        self.request.resize(self.request.len().max(end), 0);
        self.request[offset..end].copy_from_slice(kept);

        let request = PortRequest::decode(&self.request, self.answered.next())?;
        let writable = if let Transfer::FromDrive(length) = request.transfer { length } else { 0 };
        self.reply.clear();
        self.reply.resize(HEADER + writable, 0);
        let (header, writable) = self.reply.split_at_mut(HEADER);
        let data = match request.transfer {
            Transfer::None => Data::None,
            Transfer::FromDrive(_) => Data::FromDrive(writable),
            Transfer::ToDrive(data) => Data::ToDrive(data),
        };
        let (reply, ticket) = handle.begin(request.cdb, data);
        self.answered = request.turn;
        let answer = PortReply {
            turn: request.turn,
            sense: &reply.sense.map(Sense::encode).unwrap_or_default(),
            transferred: reply.transferred,
            data: &writable[..reply.transferred.min(writable.len())],
        };
        header.copy_from_slice(&answer.encode());
        Some(ticket)
    }
}

pub(crate) struct Port {
    handle: DriveHandle,
    serial: String,
    identity: Identity,
    failures: Failures,
    slots: Vec<Slot>,
}

impl Port {
    pub fn new(handle: DriveHandle, disk_serial: &str, failures: Failures) -> Self {
        let instance = crate::nonce();
        Self {
            handle,
            serial: port::port_serial(disk_serial).unwrap_or_default(),
            identity: Identity::new(disk_serial, instance),
            failures,
            slots: (0..SLOTS).map(|_| Slot::new(instance)).collect(),
        }
    }

    /// PortRequest areas and unused space read as zeroes. So writing a copy of the port back to it runs
    /// no command.
    fn read(&self, start: u64, buffer: &mut [u8]) {
        buffer.fill(0);
        let end = start + buffer.len() as u64;
        let mut show = |at: u64, content: &[u8]| {
            let (from, to) = (start.max(at), end.min(at + content.len() as u64));
            if from < to {
                let part = &content[(from - at) as usize..(to - at) as usize];
                buffer[(from - start) as usize..][..part.len()].copy_from_slice(part);
            }
        };
        if start < AREA {
            show(0, self.identity.encode());
            let failures = lock(&self.failures.0);
            let block: Vec<_> = failures.iter().flat_map(Failure::encode).copied().collect();
            show(port::FAILURES_OFFSET, &block);
        }
        for (index, slot) in self.slots.iter().enumerate() {
            show(port::reply_offset(index), &slot.reply);
        }
    }

    /// Only request areas keep what is written.
    fn write(&mut self, start: u64, data: &[u8], tickets: &mut Vec<Ticket>) {
        let end = start + data.len() as u64;
        for (index, slot) in self.slots.iter_mut().enumerate() {
            let at = port::request_offset(index);
            let (from, to) = (start.max(at), end.min(at + AREA));
            if from < to {
                let part = &data[(from - start) as usize..(to - start) as usize];
                tickets.extend(slot.write((from - at) as usize, part, &self.handle));
            }
        }
    }
}

impl Disk for Port {
    fn info(&self) -> DiskInfo {
        DiskInfo {
            serial: self.serial.clone(),
            sector_size: SECTOR_SIZE,
            physical_exponent: 0,
            capacity: SECTOR_SIZE.sectors_within(Bytes(port::CAPACITY)),
            read_only: false,
            write_cache: false,
            discards: false,
            writes_zeroes: false,
        }
    }

    fn begin(&mut self, operation: Operation<'_>, tickets: &mut Vec<Ticket>) -> Result<(), Failed> {
        let offset = |extent: Extent| SECTOR_SIZE.offset_of(extent.start).0;
        match operation {
            Operation::Read(extent, buffer) => self.read(offset(extent), buffer),
            Operation::Write(extent, data) => self.write(offset(extent), data, tickets),
            Operation::Flush => {}
            Operation::Discard(_) | Operation::WriteZeroes { .. } => {
                return Err(Failed::Unsupported);
            }
        }
        Ok(())
    }
}
