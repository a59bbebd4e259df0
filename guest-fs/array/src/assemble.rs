//! Assembles an array from its labels, without trusting a drive that has missed a write.
//!
//! A dropped drive may keep a label that lists it. The label that says otherwise is on the members
//! that went on, so it is missed only if as many labels cannot be read as there are data slots.

use smrlab_scsi::{Client, SenseKey};
use smrlab_units::Lba;

use crate::Error;
use crate::label::Label;
use crate::members::Members;

/// What a drive has in the place of a label.
enum Found {
    Label(Label),
    /// Something else, or nothing.
    Other,
    Damaged,
    Dead,
}

impl Found {
    fn on(drive: &mut Client, place: Lba) -> Result<Self, Error> {
        let mut sector = vec![0; drive.sector_size().as_usize()];
        match drive.read(place, &mut sector) {
            Ok(()) => Ok(match Label::decode(&sector, drive.sector_size())? {
                Some(label) => Self::Label(label),
                None if Label::has_magic(&sector) => Self::Damaged,
                None => Self::Other,
            }),
            Err(error) => match error.sense() {
                Some(sense) if sense.key == SenseKey::HARDWARE_ERROR => Ok(Self::Dead),
                Some(_) => Ok(Self::Damaged),
                None => Err(error.into()),
            },
        }
    }

    fn label(&self) -> Option<&Label> {
        if let Self::Label(label) = self { Some(label) } else { None }
    }
}

fn newest(found: &[Found]) -> Option<Label> {
    found.iter().filter_map(Found::label).max_by_key(|label| label.generation).cloned()
}

/// Reads each drive's label, from its second copy where the first is of no use.
fn read_labels(drives: &mut [Client]) -> Result<Vec<Found>, Error> {
    let first = drives.iter_mut().map(|drive| Found::on(drive, Lba(0)));
    let mut found = first.collect::<Result<Vec<_>, _>>()?;
    let Some(label) = newest(&found) else { return Ok(found) };
    for (number, (drive, found)) in drives.iter_mut().zip(&mut found).enumerate() {
        let is_member = label.member_drives.contains(&Some(number));
        if (matches!(found, Found::Damaged) || (matches!(found, Found::Other) && is_member))
            && let Some(place) = label.second_place()
            && let copy @ Found::Label(_) = Found::on(drive, place)?
        {
            *found = copy;
        }
    }
    Ok(found)
}

/// The generation that outranks every label on `drives`.
pub(crate) fn next_generation(drives: &mut [Client]) -> Result<u64, Error> {
    Ok(newest(&read_labels(drives)?).map_or(0, |old| old.generation.saturating_add(1)))
}

/// See [`crate::Array::assemble`].
pub(crate) fn assemble(mut drives: Vec<Client>) -> Result<Members, Error> {
    let found = read_labels(&mut drives)?;
    let mut label = newest(&found).ok_or(Error::NoLabel)?;
    let members: Vec<_> = label.member_drives.iter().flatten().copied().collect();
    if members.iter().any(|&drive| drive >= drives.len()) {
        return Err(Error::Unsuitable("the array was made with more drives".to_owned()));
    }
    let is_blank = |drive: usize| matches!(found[drive], Found::Other) && members.contains(&drive);
    let is_lost = |&drive: &usize| matches!(found[drive], Found::Damaged) || is_blank(drive);
    let lost = (0..drives.len()).filter(is_lost).count();
    let dead = found.iter().filter(|it| matches!(it, Found::Dead)).count();
    let data_slots = label.layout.slots - label.layout.parities;
    // For each member that may have been dropped: how many of the others' labels are lost.
    let living = members.iter().filter(|&&drive| !matches!(found[drive], Found::Dead));
    let lost_elsewhere = living.map(|drive| lost - usize::from(is_lost(drive)));
    let doubt = lost_elsewhere.filter(|lost| lost + dead >= data_slots).max();
    let may_be_stale = doubt.is_some();
    if doubt > Some(0) {
        return Err(Error::MayBeStale);
    }

    // A drive that was dropped has a label that says so, unless it takes no writes. So where only
    // dead drives would know better, a member proves itself by taking one.
    let mut refusing: Vec<_> = members.iter().copied().filter(|&drive| is_blank(drive)).collect();
    for &drive in members.iter().filter(|&&drive| !is_blank(drive)) {
        let is_behind = found[drive].label() != Some(&label);
        if !matches!(found[drive], Found::Dead) && (is_behind || may_be_stale) {
            refusing.extend(refuses(&label, &mut drives[drive])?.then_some(drive));
        }
    }
    let mut failed_drives = 0;
    while !refusing.is_empty() {
        failed_drives += refusing.len() as u64;
        label.generation = label.generation.saturating_add(1);
        label.member_drives.iter_mut().for_each(|it| _ = it.take_if(|it| refusing.contains(it)));
        refusing.clear();
        for &drive in label.member_drives.iter().flatten() {
            refusing.extend(refuses(&label, &mut drives[drive])?.then_some(drive));
        }
    }
    let thinks_it_is_member = |&drive: &usize| {
        let own = found[drive].label().filter(|own| own.layout == label.layout);
        own.is_some_and(|own| own.member_drives.contains(&Some(drive)))
            && !label.member_drives.contains(&Some(drive))
    };
    let untold = (0..drives.len()).filter(thinks_it_is_member).collect();
    let mut members = Members::new(drives, label)?;
    (members.untold, members.statistics.failed_drives) = (untold, failed_drives);
    Ok(members)
}

fn refuses(label: &Label, drive: &mut Client) -> Result<bool, Error> {
    match label.write_to(drive) {
        Ok(()) => Ok(false),
        Err(error) if error.sense().is_some_and(|it| it.key != SenseKey::NOT_READY) => Ok(true),
        Err(error) => Err(error.into()),
    }
}
