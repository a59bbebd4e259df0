//! Faults that change the drive itself. The change is kept in the image, through power cuts too.

use std::io;

use smrlab_units::{Bytes, Extent, Sectors, Seed, Time};

use super::trigger::{Access, ArmedFault};
use super::{FaultKind, below};
use crate::state::{Defect, Edit, ZoneFailure, ZoneIndex};
use crate::store::BlockStore;

const DEFAULT_REACH: Bytes = Bytes::kib(64);

/// Fires a fault that a command has triggered. The command may decide which sectors it hits.
pub(super) fn fire_on_command(
    armed: &mut ArmedFault,
    store: &mut BlockStore,
    access: Access,
    seed: Seed,
    now: Time,
) -> io::Result<()> {
    let accessed = access.extent().and_then(|it| it.intersection(store.config().whole()));
    let sectors = match (armed.fault().fault, accessed) {
        (FaultKind::NeighbourDamage, Some(written)) => return disturb(armed, store, written, now),
        (kind, _) if !kind.damages_sectors() => None,
        _ if armed.range().is_some() && armed.fault().rate.is_none() => armed.range(),
        _ => {
            let candidates = accessed.and_then(|it| armed.within_range(it)).or(armed.range());
            candidates.map(|run| Extent::new(run.start + below(run.length, seed), Sectors(1)))
        }
    };
    persist(armed, store, sectors, now)
}

/// Makes a fault's change to the drive. `sectors` are those that it damages, if it damages any.
pub(super) fn persist(
    armed: &mut ArmedFault,
    store: &mut BlockStore,
    sectors: Option<Extent>,
    now: Time,
) -> io::Result<()> {
    armed.note_firing(now);
    let zone = ZoneIndex(armed.fault().zone.unwrap_or_default());
    match (armed.fault().fault, sectors) {
        (FaultKind::Dead, _) => store.persist(vec![Edit::FailDrive], &[]),
        (FaultKind::ReadOnly, _) => store.persist(vec![Edit::WriteProtect], &[]),
        (FaultKind::ReadOnlyZone, _) => store.fail_zone(zone, ZoneFailure::ReadOnly),
        (FaultKind::OfflineZone, _) => store.fail_zone(zone, ZoneFailure::Offline),
        (FaultKind::PowerCut, _) | (_, None) => Ok(()),
        (kind, Some(sectors)) => {
            armed.note_damage(sectors);
            let defect = match armed.fault().heals {
                _ if kind == FaultKind::Corruption => Defect::SilentlyCorrupt,
                Some(false) => Defect::PermanentlyUnreadable,
                _ => Defect::Unreadable,
            };
            // Sectors that have a worse defect already must keep it.
            let worse = store.state().defects(sectors).filter(|(_, old)| *old > defect);
            let all = [(sectors, defect)].into_iter().chain(worse);
            let edits = all.map(|(run, defect)| Edit::Defect(run, Some(defect))).collect();
            // A cached write that healed these sectors must land first, or it would heal this too.
            store.persist(edits, &store.cache().healed_in_cache(sectors))
        }
    }
}

/// Adjacent-track interference: a write wears the sectors on both sides of it.
fn disturb(
    armed: &mut ArmedFault,
    store: &mut BlockStore,
    written: Extent,
    now: Time,
) -> io::Result<()> {
    let config = store.config();
    let reach = config.sector_size.sectors_holding(armed.fault().reach.unwrap_or(DEFAULT_REACH));
    let sides =
        [Extent::between(written.start - reach, written.start), Extent::new(written.end(), reach)];
    let sides = sides.into_iter().filter_map(|side| side.intersection(config.whole()));
    let worn_out: Vec<_> = sides.flat_map(|side| armed.disturb(side)).collect();
    worn_out.into_iter().try_for_each(|run| persist(armed, store, Some(run), now))
}
