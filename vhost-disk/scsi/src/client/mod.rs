//! Typed calls over any [`Transport`].

mod blocks;
mod clock;
mod shingles;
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

/// One drive. A long transfer becomes several commands in ascending order, which is safe on
/// shingles. No command is ever repeated.
pub struct Client {
    transport: Box<dyn Transport>,
    envelope: Envelope,
    sector_size: SectorSize,
    capacity: Sectors,
    zoned: bool,
    /// For replies that hold more than the data. Clearing a new one costs as much as the copy.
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

    /// The standard inquiry data, or a page of vital product data.
    pub fn inquiry(&mut self, page: Option<u8>) -> Result<Vec<u8>, Error> {
        self.fetch(255, |allocation| Command::Inquiry { page, allocation })
    }

    /// Sends any one command, and gives the number of bytes moved.
    pub fn execute(&mut self, command: Command, data: Data<'_>) -> Result<usize, Error> {
        let reply = self.transport.execute(&self.envelope.seal(&command), data)?;
        reply.sense.map_or(Ok(reply.transferred), |sense| Err(Error::Refused(sense)))
    }

    fn order(&mut self, command: Command) -> Result<(), Error> {
        self.execute(command, Data::None).map(drop)
    }

    fn send(&mut self, command: Command, data: &[u8]) -> Result<(), Error> {
        self.execute(command, Data::ToDrive(data)).map(drop)
    }

    /// For a reply of known length.
    fn receive(&mut self, command: Command, buffer: &mut [u8]) -> Result<(), Error> {
        let expected = buffer.len();
        let whole = self.execute(command, Data::FromDrive(buffer))? == expected;
        if whole { Ok(()) } else { Err(Error::Malformed("short reply")) }
    }

    /// For a reply of up to `allocation` bytes.
    fn fetch(&mut self, allocation: u32, ask: impl Fn(u32) -> Command) -> Result<Vec<u8>, Error> {
        let mut reply = vec![0; allocation as usize];
        let transferred = self.execute(ask(allocation), Data::FromDrive(&mut reply))?;
        reply.truncate(transferred);
        Ok(reply)
    }

    fn enveloped<T>(&mut self, envelope: Envelope, calls: impl FnOnce(&mut Self) -> T) -> T {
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
