//! Typed calls over any [`Transport`].

mod blocks;
mod clock;
mod medium;
mod zones;

use std::io;

use smrlab_units::{Bytes, Extent, Lba, SectorSize, Sectors};

use crate::{Command, Data, Envelope, Sense, Transport, field};

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("the drive answered: {0}")]
    Refused(Sense),
    #[error("cannot reach the drive: {0}")]
    Transport(#[from] io::Error),
    #[error("the drive's {0} cannot be understood")]
    Malformed(&'static str),
    #[error("{bytes} bytes are not a whole number of {sector_size}-byte sectors")]
    PartialSector { bytes: usize, sector_size: SectorSize },
}

impl Error {
    /// The sense data, if the drive refused.
    pub fn sense(&self) -> Option<Sense> {
        match self {
            Self::Refused(sense) => Some(*sense),
            _ => None,
        }
    }
}

/// A connection to one drive.
///
/// A long transfer is split into commands in ascending order, so that none damages what an earlier
/// one wrote on a shingled medium. The client never retries a command.
pub struct Client {
    transport: Box<dyn Transport>,
    envelope: Envelope,
    sector_size: SectorSize,
    capacity: Sectors,
    zoned: bool,
    /// Receives replies that are longer than the caller's buffer. It is reused because zeroing a
    /// new buffer would cost as much as the copy.
    spare_buffer: Vec<u8>,
}

const HOST_MANAGED_DEVICE_TYPE: u8 = 0x14;

impl Client {
    /// Asks the drive for its type and its capacity.
    pub fn connect(transport: impl Transport + 'static) -> Result<Self, Error> {
        let mut client = Self {
            transport: Box::new(transport),
            envelope: Envelope::default(),
            spare_buffer: Vec::new(),
            sector_size: SectorSize::default(),
            capacity: Sectors(0),
            zoned: false,
        };
        let device_type = client.inquiry(None)?.first().map(|byte| byte & 0x1f);
        client.zoned = device_type == Some(HOST_MANAGED_DEVICE_TYPE);
        let reply = client.fetch(32, |allocation| Command::ReadCapacity16 { allocation })?;
        client.capacity = Sectors(field::get(&reply, 0..=7)) + Sectors(1);
        client.sector_size = SectorSize::new(Bytes(field::get(&reply, 8..=11)))
            .ok_or(Error::Malformed("sector size"))?;
        Ok(client)
    }

    pub fn sector_size(&self) -> SectorSize {
        self.sector_size
    }

    pub fn capacity(&self) -> Sectors {
        self.capacity
    }

    /// Whether the drive is host-managed.
    pub fn is_zoned(&self) -> bool {
        self.zoned
    }

    /// Returns the standard INQUIRY data, or a page of vital product data (SPC-4, 6.6).
    pub fn inquiry(&mut self, page: Option<u8>) -> Result<Vec<u8>, Error> {
        self.fetch(255, |allocation| Command::Inquiry { page, allocation })
    }

    /// Sends one command, and returns the number of bytes transferred.
    pub fn execute(&mut self, command: Command, data: Data<'_>) -> Result<usize, Error> {
        let reply = self.transport.execute(&self.envelope.encode(&command), data)?;
        reply.sense.map_or(Ok(reply.transferred), |sense| Err(Error::Refused(sense)))
    }

    fn execute_no_data(&mut self, command: Command) -> Result<(), Error> {
        match self.transport.execute_decoded(self.envelope, command) {
            Some(reply) => reply.sense.map_or(Ok(()), |sense| Err(Error::Refused(sense))),
            None => self.execute(command, Data::None).map(drop),
        }
    }

    fn send(&mut self, command: Command, data: &[u8]) -> Result<(), Error> {
        self.execute(command, Data::ToDrive(data)).map(drop)
    }

    /// Runs a command whose reply must fill `buffer` exactly.
    fn receive(&mut self, command: Command, buffer: &mut [u8]) -> Result<(), Error> {
        let expected = buffer.len();
        let complete = self.execute(command, Data::FromDrive(buffer))? == expected;
        if complete { Ok(()) } else { Err(Error::Malformed("short reply")) }
    }

    /// Runs a command whose reply may have any length up to `allocation` bytes.
    fn fetch(
        &mut self,
        allocation: u32,
        command: impl Fn(u32) -> Command,
    ) -> Result<Vec<u8>, Error> {
        let mut reply = vec![0; allocation as usize];
        let transferred = self.execute(command(allocation), Data::FromDrive(&mut reply))?;
        reply.truncate(transferred);
        Ok(reply)
    }

    fn with_envelope<T>(&mut self, envelope: Envelope, calls: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.envelope, envelope);
        let result = calls(self);
        self.envelope = outer;
        result
    }

    /// The extent that `data` covers from `start`.
    fn extent_of(&self, start: Lba, data: &[u8]) -> Result<Extent, Error> {
        let (sector_size, bytes) = (self.sector_size, data.len());
        let length = sector_size.sectors_exactly(Bytes::of(data));
        Ok(Extent::new(start, length.ok_or(Error::PartialSector { bytes, sector_size })?))
    }

    fn sectors_per_command(&self) -> Sectors {
        self.sector_size.sectors_within(self.transport.max_transfer()).max(Sectors(1))
    }
}
