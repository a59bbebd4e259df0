//! The drive's end of a command port.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use smrlab_scsi::port::{
    self, AREA, BLOCK, Failure, HEADER, Identity, MAX_DATA, PortReply, PortRequest, SLOTS,
    Transfer, Turn,
};
use smrlab_scsi::{Data, Sense};
use smrlab_units::{Bytes, Extent, SectorSize};

use crate::blk::{Disk, DiskInfo, Failed, Operation};
use crate::device::Submitter;
use crate::inflight::DeviceArea;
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

/// The saved state is the port's instance, and then this for each slot: the sequence number of the
/// last command that was started, the length of the last reply, and that reply.
const SAVED_SLOT: usize = 2 * WORD + HEADER + MAX_DATA;
const WORD: usize = size_of::<u64>();

/// One slot of the port. Its buffers grow as they are used.
struct Slot {
    /// Its offset in the saved state.
    saved_at: usize,
    answered: Turn,
    /// The sequence number of the last command that was started, perhaps by a server that died.
    started: u64,
    request: Vec<u8>,
    reply: Vec<u8>,
}

impl Slot {
    fn new(index: usize, answered: Turn) -> Self {
        let reply =
            PortReply { turn: answered, sense: &[], transferred: 0, data: &[] }.encode().into();
        let (saved_at, started) = (WORD + index * SAVED_SLOT, answered.sequence);
        Self { saved_at, answered, started, request: Vec::new(), reply }
    }

    /// The slot as an earlier server left it.
    fn restore(index: usize, instance: u64, saved: &DeviceArea) -> Self {
        let saved_at = WORD + index * SAVED_SLOT;
        let started = saved.load(saved_at);
        let mut reply =
            vec![0; saved.load(saved_at + WORD).min((HEADER + MAX_DATA) as u64) as usize];
        saved.read(saved_at + 2 * WORD, &mut reply);
        match PortReply::decode(&reply).map(|reply| reply.turn) {
            Some(answered) => Self { started, reply, ..Self::new(index, answered) },
            // That server died while it saved the reply, so the command has not been answered.
            None => Self {
                started,
                ..Self::new(index, Turn { instance, sequence: started.saturating_sub(1) })
            },
        }
    }

    fn save(&self, saved: &DeviceArea) {
        saved.store(self.saved_at, self.started);
        saved.write(self.saved_at + 2 * WORD, &self.reply);
        saved.store(self.saved_at + WORD, self.reply.len() as u64);
    }

    /// Stores `data`, and runs the slot's next command if that has now arrived in full.
    fn write(
        &mut self,
        offset: usize,
        data: &[u8],
        drive: &mut Submitter<'_>,
        saved: Option<&DeviceArea>,
    ) {
        let end = (offset + data.len()).min(HEADER + MAX_DATA);
        let Some(kept) = end.checked_sub(offset) else { return };
        self.request.resize(self.request.len().max(end), 0);
        self.request[offset..end].copy_from_slice(&data[..kept]);

        let Some(request) = PortRequest::decode(&self.request, self.answered.next()) else {
            return;
        };
        drive.is_resubmitted = self.started == request.turn.sequence;
        self.started = request.turn.sequence;
        saved.into_iter().for_each(|saved| saved.store(self.saved_at, self.started));
        let wanted = if let Transfer::FromDrive(length) = request.transfer { length } else { 0 };
        self.reply.clear();
        self.reply.resize(HEADER + wanted, 0);
        let (header, data_in) = self.reply.split_at_mut(HEADER);
        let data = match request.transfer {
            Transfer::None => Data::None,
            Transfer::FromDrive(_) => Data::FromDrive(data_in),
            Transfer::ToDrive(data) => Data::ToDrive(data),
        };
        let reply = drive.submit(request.cdb, data);
        self.answered = request.turn;
        let answer = PortReply {
            turn: request.turn,
            sense: &reply.sense.map(Sense::encode).unwrap_or_default(),
            transferred: reply.transferred,
            data: &data_in[..reply.transferred.min(data_in.len())],
        };
        header.copy_from_slice(&answer.encode());
        saved.into_iter().for_each(|saved| self.save(saved));
    }
}

pub(crate) struct Port {
    disk_serial: String,
    identity: Identity,
    failures: Failures,
    slots: Vec<Slot>,
    saved: Option<DeviceArea>,
}

impl Port {
    pub fn new(disk_serial: &str, failures: Failures) -> Self {
        // Zero in the saved state means that there is none.
        let instance = crate::nonce().max(1);
        Self {
            disk_serial: disk_serial.to_owned(),
            identity: Identity::new(disk_serial, instance),
            failures,
            slots: (0..SLOTS)
                .map(|index| Slot::new(index, Turn { instance, sequence: 0 }))
                .collect(),
            saved: None,
        }
    }

    /// Request areas and unused space read as zeroes. So writing a copy of the port back to it runs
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
    fn write(&mut self, start: u64, data: &[u8], drive: &mut Submitter<'_>) {
        let end = start + data.len() as u64;
        for (index, slot) in self.slots.iter_mut().enumerate() {
            let at = port::request_offset(index);
            let (from, to) = (start.max(at), end.min(at + AREA));
            if from < to {
                let part = &data[(from - start) as usize..(to - start) as usize];
                slot.write((from - at) as usize, part, drive, self.saved.as_ref());
            }
        }
    }
}

impl Disk for Port {
    fn info(&self) -> DiskInfo {
        DiskInfo {
            serial: port::port_serial(&self.disk_serial).unwrap_or_default(),
            sector_size: SECTOR_SIZE,
            physical_exponent: 0,
            capacity: SECTOR_SIZE.sectors_within(Bytes(port::CAPACITY)),
            read_only: false,
            write_cache: false,
            discards: false,
            writes_zeroes: false,
        }
    }

    fn saved_state_size(&self) -> usize {
        WORD + SLOTS * SAVED_SLOT
    }

    /// A guest that outlives a server goes on with the same instance and sequence numbers.
    fn attach_saved_state(&mut self, area: Option<DeviceArea>) {
        match area.as_ref().map(|saved| (saved, saved.load(0))) {
            Some((saved, 0)) => {
                self.slots.iter().for_each(|slot| slot.save(saved));
                saved.store(0, self.identity.instance());
            }
            Some((saved, instance)) if instance != self.identity.instance() => {
                self.identity = Identity::new(&self.disk_serial, instance);
                self.slots =
                    (0..SLOTS).map(|index| Slot::restore(index, instance, saved)).collect();
            }
            _ => {}
        }
        self.saved = area;
    }

    fn execute(
        &mut self,
        operation: Operation<'_>,
        drive: &mut Submitter<'_>,
    ) -> Result<(), Failed> {
        let offset = |extent: Extent| SECTOR_SIZE.offset_of(extent.start).0;
        match operation {
            Operation::Read(extent, buffer) => self.read(offset(extent), buffer),
            Operation::Write(extent, data) => self.write(offset(extent), data, drive),
            Operation::Flush => {}
            Operation::Discard(_) | Operation::WriteZeroes { .. } => {
                return Err(Failed::Unsupported);
            }
        }
        Ok(())
    }
}
