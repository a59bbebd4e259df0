//! What a kind of virtio device has to do, and how it sends commands to its drive.

use std::fs::File;
use std::io;

use smrlab_drive::{DriveHandle, HungCommand, ReadSource, Submitted, Token};
use smrlab_scsi::{Command, Data, Envelope, Reply, Sense, SenseKey};
use smrlab_units::{Bytes, Extent};

use crate::chain::Chain;
use crate::inflight::DeviceArea;

/// One kind of virtio device. It outlives its connections.
pub(crate) trait Device: Send + 'static {
    /// The feature bits of this kind.
    fn features(&self) -> u64;

    /// The driver has accepted these feature bits.
    fn negotiate(&mut self, _features: u64) {}

    /// The configuration space, unless the front end owns it.
    fn config(&self) -> Option<Vec<u8>> {
        None
    }

    fn role_of(&self, _queue: usize) -> QueueRole {
        QueueRole::Requests
    }

    /// How many bytes of its state the device keeps with the front end, to outlive the server.
    fn saved_state_size(&self) -> usize {
        0
    }

    /// The device keeps that state in `area` from now on. An earlier server may have left some.
    fn attach_saved_state(&mut self, _area: Option<DeviceArea>) {}

    /// Executes a request, and returns the number of bytes that it wrote to the guest. The request
    /// completes when all the commands that went through `drive` have.
    fn execute(&mut self, queue: usize, request: &Chain<'_>, drive: &mut Submitter<'_>) -> usize;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum QueueRole {
    Requests,
    /// Its requests are served even while a hung command stalls the others.
    Control,
    /// It holds empty buffers for events, and no requests.
    Events,
}

/// Sends the commands of one request to the drive, and notes what the request has to wait for.
pub(crate) struct Submitter<'a> {
    drive: &'a DriveHandle,
    token: Token,
    /// An earlier server took this request and died, so its commands may have taken effect.
    pub is_resubmitted: bool,
    pub in_flight: u32,
    pub hang: Option<HungCommand>,
    /// The request aborts all commands, so it completes after them.
    pub aborts_commands: bool,
}

impl<'a> Submitter<'a> {
    pub fn new(drive: &'a DriveHandle, token: Token, is_resubmitted: bool) -> Self {
        Self { drive, token, is_resubmitted, in_flight: 0, hang: None, aborts_commands: false }
    }

    pub fn submit(&mut self, cdb: &[u8], data: Data<'_>) -> Reply {
        if self.is_resubmitted
            && let Some(reply) = self.answer_without_repeating(cdb, &data)
        {
            return reply;
        }
        self.track(self.drive.submit(self.token, cdb, data))
    }

    /// `None` asks for an ordinary command instead.
    pub fn read_in_place(
        &mut self,
        extent: Extent,
        visit: impl FnMut(ReadSource<'_>, Bytes) -> io::Result<()>,
    ) -> Option<Reply> {
        Some(self.track(self.drive.submit_read_in_place(self.token, extent, visit)?))
    }

    /// `None` asks for an ordinary command instead.
    pub fn write_in_place(
        &mut self,
        extent: Extent,
        force_unit_access: bool,
        write: impl FnMut(&File, Bytes) -> io::Result<()>,
    ) -> Option<Reply> {
        if self.is_resubmitted {
            return None;
        }
        let submitted =
            self.drive.submit_write_in_place(self.token, extent, force_unit_access, write);
        Some(self.track(submitted?))
    }

    fn track(&mut self, submitted: Submitted) -> Reply {
        self.in_flight += u32::from(submitted.is_in_flight);
        self.hang = self.hang.or(submitted.hang);
        submitted.reply
    }

    /// The reply to a resubmitted command that must not run a second time.
    ///
    /// A write that reached the image is not repeated, since a sequential zone would refuse it.
    /// Whether an XOR has run cannot be told, so it is aborted and its sender has to find out.
    fn answer_without_repeating(&self, cdb: &[u8], data: &Data<'_>) -> Option<Reply> {
        let command = Envelope::decode(cdb).and_then(|(_, inner)| Command::decode(inner)).ok()?;
        let size_of = |extent: Extent| self.drive.config().sector_size.bytes_in(extent.length);
        let (extent, written) = match (command, data) {
            (Command::Write { extent, .. }, Data::ToDrive(data)) => {
                (extent, data.get(..size_of(extent).as_usize())?.to_vec())
            }
            (Command::WriteSame { extent, zeroes: true, .. }, _)
                if size_of(extent) <= smrlab_scsi::MAX_TRANSFER =>
            {
                (extent, vec![0; size_of(extent).as_usize()])
            }
            (Command::Composite { .. } | Command::XdWrite { .. } | Command::XpWrite { .. }, _) => {
                return Some(Reply::refused(Sense::new(SenseKey::ABORTED_COMMAND, 0, 0)));
            }
            _ => return None,
        };
        let transferred = if matches!(command, Command::Write { .. }) { written.len() } else { 0 };
        self.drive.holds(extent, &written).then(|| Reply::good(transferred))
    }
}
