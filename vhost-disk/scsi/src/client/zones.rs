//! The client's calls for a host-managed drive.

use smrlab_units::Lba;

use super::{Client, Error};
use crate::{Command, Zone, ZoneAction, ZoneFilter, ZoneReport, ZoneTarget, field};

const ZONES_PER_REPORT: usize = 2047;
const ZONED_CHARACTERISTICS_PAGE: u8 = 0xb6;

impl Client {
    /// Reports every zone of the drive.
    pub fn zones(&mut self) -> Result<Vec<Zone>, Error> {
        self.report_zones(Lba(0), ZoneFilter::All, usize::MAX)
    }

    /// Reports up to `max_zones` zones that match `filter`, starting with the zone that contains
    /// `start`.
    pub fn report_zones(
        &mut self,
        mut start: Lba,
        filter: ZoneFilter,
        max_zones: usize,
    ) -> Result<Vec<Zone>, Error> {
        let mut zones = Vec::new();
        loop {
            let wanted = ZONES_PER_REPORT.min(max_zones - zones.len());
            let length = ((1 + wanted) * ZoneReport::ENTRY_BYTES) as u32;
            let command =
                |allocation| Command::ReportZones { start, filter, partial: true, allocation };
            let report = ZoneReport::decode(&self.fetch(length, command)?)
                .ok_or(Error::Malformed("zone report"))?;
            let next = report.zones.last().map(|zone| zone.extent.end());
            zones.extend(report.zones);
            match next {
                Some(next) if next <= start => return Err(Error::Malformed("zone report")),
                Some(next) if next < Lba(self.capacity.0) && zones.len() < max_zones => {
                    start = next
                }
                _ => return Ok(zones),
            }
        }
    }

    /// How many zones may be open at once, or `None` for no limit.
    pub fn max_open_zones(&mut self) -> Result<Option<u32>, Error> {
        let page = self.inquiry(Some(ZONED_CHARACTERISTICS_PAGE))?;
        Ok(Some(field::get(&page, 16..=19) as u32).filter(|&max| max != 0 && max != u32::MAX))
    }

    /// Opens, closes, finishes or resets zones.
    pub fn manage_zones(&mut self, action: ZoneAction, target: ZoneTarget) -> Result<(), Error> {
        match target {
            // In the CDB a count of zero means one zone, so an empty range must not be sent.
            ZoneTarget::Zones { count: 0, .. } => Ok(()),
            _ => self.execute_no_data(Command::ManageZones { action, target }),
        }
    }

    /// Moves a zone's write pointer back to `pointer`, and drops the data from there on.
    pub fn set_write_pointer(&mut self, pointer: Lba) -> Result<(), Error> {
        self.execute_no_data(Command::SetWritePointer { pointer })
    }
}
