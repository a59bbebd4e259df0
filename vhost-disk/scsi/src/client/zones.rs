//! The calls of a host-managed drive.

use smrlab_units::Lba;

use super::{Client, Error};
use crate::{Command, Zone, ZoneAction, ZoneFilter, ZoneReport, ZoneTarget, field};

const ZONES_PER_REPORT: usize = 2047;
const ZONED_CHARACTERISTICS_PAGE: u8 = 0xb6;

impl Client {
    /// Every zone.
    pub fn zones(&mut self) -> Result<Vec<Zone>, Error> {
        self.report_zones(Lba(0), ZoneFilter::All, usize::MAX)
    }

    /// Up to `most` zones that pass `filter`, from the one that holds `start`.
    pub fn report_zones(
        &mut self,
        mut start: Lba,
        filter: ZoneFilter,
        most: usize,
    ) -> Result<Vec<Zone>, Error> {
        let mut zones = Vec::new();
        loop {
            let wanted = ZONES_PER_REPORT.min(most - zones.len());
            let room = ((1 + wanted) * ZoneReport::ENTRY_BYTES) as u32;
            let ask =
                |allocation| Command::ReportZones { start, filter, partial: true, allocation };
            let report = ZoneReport::decode(&self.fetch(room, ask)?)
                .ok_or(Error::Malformed("zone report"))?;
            let next = report.zones.last().map(|zone| zone.extent.end());
            zones.extend(report.zones);
            match next {
                Some(next) if next <= start => return Err(Error::Malformed("zone report")),
                Some(next) if next < Lba(self.capacity.0) && zones.len() < most => start = next,
                _ => return Ok(zones),
            }
        }
    }

    /// How many zones may be open at once, or `None` for no limit.
    pub fn max_open_zones(&mut self) -> Result<Option<u32>, Error> {
        let page = self.inquiry(Some(ZONED_CHARACTERISTICS_PAGE))?;
        Ok(Some(field::get(&page, 16..=19) as u32).filter(|&most| most != 0 && most != u32::MAX))
    }

    /// Opens, closes, finishes or resets zones.
    pub fn manage_zones(&mut self, action: ZoneAction, target: ZoneTarget) -> Result<(), Error> {
        match target {
            // On the wire a count of zero means one.
            ZoneTarget::Zones { count: 0, .. } => Ok(()),
            _ => self.order(Command::ManageZones { action, target }),
        }
    }

    /// Moves a zone's write pointer back to `pointer`, and drops the data from there on.
    pub fn set_write_pointer(&mut self, pointer: Lba) -> Result<(), Error> {
        self.order(Command::SetWritePointer { pointer })
    }
}
