//! The client's calls that ask about the medium: shingle geometry, damage and error rates.

use smrlab_units::{Extent, Lba};

use super::{Client, Error};
use crate::parameters::DamageMap;
use crate::{Command, ErrorRates, ModeForm, ModeRequest, PageControl, SenseKey, Shingles, field};

const MODE_HEADER_BYTES: usize = 8;

impl Client {
    /// The current values of one mode page, or `None` if the drive has no such page.
    pub fn mode_page(&mut self, page: u8) -> Result<Option<Vec<u8>>, Error> {
        let request = ModeRequest {
            form: ModeForm::Ten,
            control: PageControl::Current,
            page,
            subpage: 0,
            block_descriptor: false,
            long_descriptor: false,
        };
        let reply = match self.fetch(512, |allocation| Command::ModeSense { request, allocation }) {
            Err(Error::Refused(sense)) if sense.key == SenseKey::ILLEGAL_REQUEST => {
                return Ok(None);
            }
            reply => reply?,
        };
        let page = reply.get(MODE_HEADER_BYTES + field::get(&reply, 6..=7) as usize..);
        Ok(Some(page.ok_or(Error::Malformed("mode page"))?.to_vec()))
    }

    /// The shingle geometry of a Caveat Scriptor drive, or `None` for any other kind of drive.
    pub fn shingles(&mut self) -> Result<Option<Shingles>, Error> {
        let shingles = self.mode_page(Shingles::PAGE)?.and_then(|page| Shingles::decode(&page));
        match shingles {
            Some(page) if page.dnor > page.did || page.unshingled > self.capacity => {
                Err(Error::Malformed("shingle page"))
            }
            _ => Ok(shingles),
        }
    }

    /// How often the drive's sectors fail. A drive without the page is taken never to fail.
    pub fn error_rates(&mut self) -> Result<ErrorRates, Error> {
        let command = |allocation| Command::Inquiry { page: Some(ErrorRates::PAGE), allocation };
        let page = match self.fetch(ErrorRates::MAX_BYTES as u32, command) {
            Err(Error::Refused(sense)) if sense.key == SenseKey::ILLEGAL_REQUEST => Vec::new(),
            page => page?,
        };
        if !ErrorRates::has_signature(&page) {
            return Ok(ErrorRates::default());
        }
        ErrorRates::decode(&page).ok_or(Error::Malformed("page of error rates"))
    }

    /// The sector after the last one that the head passed over.
    pub fn head_position(&mut self) -> Result<Lba, Error> {
        let mut reply = [0; 8];
        self.receive(Command::HeadPosition, &mut reply)?;
        Ok(Lba(u64::from_be_bytes(reply)))
    }

    /// Every shingled sector that cannot be read until it is written, in ascending order.
    pub fn damage_map(&mut self) -> Result<Vec<Extent>, Error> {
        let (mut extents, mut start) = (Vec::new(), Lba(0));
        loop {
            let reply =
                self.fetch(1 << 16, |allocation| Command::DamageMap { start, allocation })?;
            let part = DamageMap::decode(&reply).ok_or(Error::Malformed("damage map"))?;
            extents.extend(part.extents);
            match extents.last() {
                _ if !part.more => return Ok(extents),
                Some(last) if last.end() > start => start = last.end(),
                _ => return Err(Error::Malformed("damage map")),
            }
        }
    }
}
