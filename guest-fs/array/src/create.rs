//! Creates an array.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_scsi::Client;
use smrlab_units::{Bytes, Extent, Lba, Sectors};

use crate::Error;
use crate::assemble::next_generation;
use crate::label::{Label, MAX_DRIVES};
use crate::layout::StripeLayout;
use crate::members::Members;

const MAX_PARITIES: usize = 3;
const MAX_UNIT: Bytes = Bytes::mib(64);

/// How a small write updates the parity.
// The numbers are stored in the label.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Update {
    /// The host reads the old data and parity, and writes the new.
    #[default]
    ReadModifyWrite = 0,
    /// The drives do the XOR: XDWRITE and XDREAD go to the data, and XPWRITE to each parity.
    ControllerXor = 1,
    /// The host reads and writes the data, and sends each parity a composite operation.
    Composite = 2,
}

/// The parameters of a new array.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ArrayConfig {
    pub parities: usize,
    pub stripe_unit: Bytes,
    pub update: Update,
    /// How much of each member is used. `None` means the whole of the smallest.
    pub drive_size: Option<Bytes>,
}

impl ArrayConfig {
    /// Makes the checks that do not depend on the drives. An error names the field at fault.
    pub fn check(&self) -> Result<(), (&'static str, String)> {
        let Self { parities, stripe_unit, .. } = *self;
        if !(1..=MAX_PARITIES).contains(&parities) {
            return Err(("parities", format!("an array has 1, 2 or 3 parities, not {parities}")));
        }
        if stripe_unit == Bytes(0) || stripe_unit > MAX_UNIT {
            return Err(("stripe_unit", format!("a stripe unit is one sector to {MAX_UNIT}")));
        }
        match self.drive_size {
            Some(size) if size < stripe_unit * 2 => {
                Err(("drive_size", format!("{size} is less than two stripe units")))
            }
            _ => Ok(()),
        }
    }

    /// Says why that many members cannot make this array, if they cannot.
    pub fn check_members(&self, members: usize) -> Result<(), String> {
        let minimum = self.parities + 1;
        if (minimum..=MAX_DRIVES).contains(&members) {
            return Ok(());
        }
        Err(format!("this array needs {minimum} to {MAX_DRIVES} drives, and has {members}"))
    }

    fn lay_out(&self, members: &[&Client]) -> Result<StripeLayout, String> {
        self.check().map_err(|(_, problem)| problem)?;
        self.check_members(members.len())?;
        let (sector_size, stripe_unit) = (members[0].sector_size(), self.stripe_unit);
        let unit = sector_size.sectors_exactly(stripe_unit).ok_or_else(|| {
            format!("a stripe unit of {stripe_unit} is not whole {sector_size}-byte sectors")
        })?;
        let sizes = members.iter().map(|drive| drive.sector_size().bytes_in(drive.capacity()));
        let smallest = sizes.min().unwrap_or_default();
        let size = self.drive_size.unwrap_or(smallest);
        if size > smallest {
            return Err(format!("`drive_size` is {size}, but one drive has only {smallest}"));
        }
        if size < stripe_unit * 2 {
            return Err(format!("a drive of {size} is less than two stripe units"));
        }
        let stripes = size.0 / stripe_unit.0 - 1;
        Ok(StripeLayout {
            slots: members.len(),
            parities: self.parities,
            unit,
            stripes,
            sector_size,
        })
    }
}

/// Fails unless `drive` can fill a slot.
pub(crate) fn check_member(drive: &mut Client, layout: &StripeLayout) -> Result<(), Error> {
    let (found, needed) = (drive.sector_size(), layout.sector_size);
    let problem = if drive.is_zoned() || drive.shingles()?.is_some() {
        "an array rewrites sectors in place: it needs conventional or drive-managed drives".into()
    } else if found != needed {
        format!("the array has {needed}-byte sectors, but one drive has {found}-byte ones")
    } else if drive.capacity().0 < layout.rows().end().0 {
        let (found, needed) =
            (found.bytes_in(drive.capacity()), needed.offset_of(layout.rows().end()));
        format!("the array takes {needed} of each drive, but one has only {found}")
    } else {
        return Ok(());
    };
    Err(Error::Unsuitable(problem))
}

/// See [`crate::Array::create`].
pub(crate) fn create(
    mut drives: Vec<Client>,
    members: &[usize],
    config: &ArrayConfig,
) -> Result<Members, Error> {
    let chosen = members.iter().enumerate().map(|(slot, &drive)| {
        let is_usable = drive < MAX_DRIVES && !members[..slot].contains(&drive);
        drives.get(drive).filter(|_| is_usable).ok_or_else(|| {
            Error::Unsuitable(format!("members are distinct, among the first {MAX_DRIVES}"))
        })
    });
    let layout = config.lay_out(&chosen.collect::<Result<Vec<_>, _>>()?);
    let layout = layout.map_err(Error::Unsuitable)?;
    members.iter().try_for_each(|&drive| check_member(&mut drives[drive], &layout))?;
    let label = Label {
        generation: next_generation(&mut drives)?,
        layout,
        update: config.update,
        member_drives: members.iter().copied().map(Some).collect(),
    };
    // The parity of zeroes is zeroes, so an emptied array needs no first resync.
    let used = Extent::new(Lba(0), Sectors(layout.rows().end().0));
    for &drive in members {
        drives[drive].unmap(&[used])?;
        drives[drive].flush()?;
    }
    members.iter().try_for_each(|&drive| label.write_to(&mut drives[drive]))?;
    Members::new(drives, label)
}
