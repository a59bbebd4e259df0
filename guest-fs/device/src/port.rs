//! The guest's end of a command port.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use nix::libc::{F_WRLCK, O_DIRECT, SEEK_SET, flock};
use smrlab_scsi::port::{
    self, BLOCK, Failure, HEADER, Identity, MAX_DATA, PortReply, PortRequest, SLOTS, Transfer, Turn,
};
use smrlab_scsi::{Data, Reply, Sense, Transport};

use crate::OpenError;
use crate::aligned::AlignedBuffer;

/// A stray write to the slot can corrupt a request before it has run. Sending it again is safe.
const ATTEMPTS: usize = 3;

pub(crate) struct Port {
    file: File,
    slot: usize,
    /// The slot's latest reply, unless a failure has left that in doubt.
    answered: Option<Turn>,
    buffer: AlignedBuffer,
}

impl Port {
    /// Takes a slot that no one else has, until this is dropped or the process ends.
    pub fn claim(node: &Path) -> Result<Self, OpenError> {
        let file = OpenOptions::new().read(true).write(true).custom_flags(O_DIRECT).open(node)?;
        let mut port = Self { file, slot: 0, answered: None, buffer: AlignedBuffer::default() };
        Identity::decode(port.read(0, BLOCK)?)?;
        for slot in 0..SLOTS {
            let first_byte = flock {
                l_type: F_WRLCK as _,
                l_whence: SEEK_SET as _,
                l_start: port::request_offset(slot) as _,
                l_len: 1,
                l_pid: 0,
            };
            match fcntl(&port.file, FcntlArg::F_OFD_SETLK(&first_byte)) {
                Ok(_) => return Ok(Self { slot, ..port }),
                Err(Errno::EAGAIN | Errno::EACCES) => {}
                Err(error) => return Err(io::Error::from(error).into()),
            }
        }
        Err(OpenError::NoFreeSlot)
    }

    /// Fetches the drive's own reply to `cdb`, if that recently failed as a request to the block
    /// device.
    pub fn failure_of(&mut self, cdb: &[u8]) -> io::Result<Option<Reply>> {
        let failure = Failure::find(self.read(port::FAILURES_OFFSET, BLOCK)?, cdb);
        failure.map(|failure| reply(failure.transferred(), failure.sense())).transpose()
    }

    fn read(&mut self, offset: u64, length: usize) -> io::Result<&[u8]> {
        let blocks = self.buffer.take(length.next_multiple_of(BLOCK));
        self.file.read_exact_at(blocks, offset)?;
        Ok(blocks)
    }

    fn send(&mut self, request: &PortRequest<'_>) -> io::Result<()> {
        let (header, data) = request.encode();
        let blocks = self.buffer.take((HEADER + data.len()).next_multiple_of(BLOCK));
        blocks[..HEADER].copy_from_slice(&header);
        blocks[HEADER..][..data.len()].copy_from_slice(data);
        self.file.write_all_at(blocks, port::request_offset(self.slot))
    }
}

impl Transport for Port {
    fn execute(&mut self, cdb: &[u8], data: Data<'_>) -> io::Result<Reply> {
        let (transfer, buffer) = match data {
            Data::None => (Transfer::None, &mut [][..]),
            Data::FromDrive(buffer) => (Transfer::FromDrive(buffer.len()), buffer),
            Data::ToDrive(data) => (Transfer::ToDrive(data), &mut [][..]),
        };
        if buffer.len() > MAX_DATA || matches!(transfer, Transfer::ToDrive(d) if d.len() > MAX_DATA)
        {
            let limit = format!("the command port carries at most {MAX_DATA} bytes in a command");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, limit));
        }
        let reply_offset = port::reply_offset(self.slot);
        let previous = match self.answered.take() {
            Some(turn) => turn,
            None => Turn::answered(self.read(reply_offset, HEADER)?).ok_or_else(malformed)?,
        };
        let turn = previous.next();
        for _ in 0..ATTEMPTS {
            self.send(&PortRequest { turn, cdb, transfer })?;
            let area = self.read(reply_offset, HEADER + buffer.len())?;
            match Turn::answered(area) {
                Some(answered) if answered == previous => continue,
                Some(answered) if answered.instance != turn.instance => {
                    return Err(io::Error::other("the drive's server was restarted"));
                }
                _ => {}
            }
            let answer =
                PortReply::decode(area).filter(|it| it.turn == turn).ok_or_else(malformed)?;
            buffer.get_mut(..answer.data.len()).ok_or_else(malformed)?.copy_from_slice(answer.data);
            let reply = reply(answer.transferred, answer.sense);
            self.answered = Some(turn);
            return reply;
        }
        Err(io::Error::other("something else is writing to the command port"))
    }
}

fn reply(transferred: usize, sense: &[u8]) -> io::Result<Reply> {
    let sense = (!sense.is_empty()).then(|| Sense::decode(sense).ok_or_else(malformed));
    Ok(Reply { transferred, sense: sense.transpose()? })
}

fn malformed() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "the command port's reply is malformed")
}
