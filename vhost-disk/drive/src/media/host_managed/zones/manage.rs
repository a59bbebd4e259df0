//! Open, close, finish, reset and set write pointer. A refused command changes no zone.

use smrlab_scsi::ZoneCondition::{Closed, Empty, ExplicitlyOpen, Full, ImplicitlyOpen};
use smrlab_scsi::{Sense, ZoneAction, ZoneCondition, ZoneTarget};
use smrlab_units::{Extent, Lba, Sectors};

use super::{Zones, check_not_failed};
use crate::state::{Content, Edit, MediumState, ZoneIndex};

/// The changes that a zone command makes to the medium.
#[derive(Debug, Default)]
pub(crate) struct PointerMoves {
    pub edits: Vec<Edit>,
    /// The zones whose cached writes must reach the medium first.
    pub zones: Vec<Extent>,
}

impl Zones {
    pub fn manage(
        &mut self,
        state: &MediumState,
        action: ZoneAction,
        target: ZoneTarget,
    ) -> Result<PointerMoves, Sense> {
        let candidates = match target {
            ZoneTarget::All => self.zones_in_use(state),
            ZoneTarget::Zones { start, count } => self.named_zones(state, start, count)?,
        };
        let affected = affected_conditions(action, target == ZoneTarget::All);
        let zones: Vec<_> = (candidates.into_iter())
            .filter(|&zone| affected.contains(&self.condition(state, zone)))
            .collect();
        let mut moves = PointerMoves::default();
        match action {
            ZoneAction::Open => {
                self.check_open_limit(zones.len())?;
                zones.iter().for_each(|&zone| self.close(zone));
                self.close_implicit_zones_for(zones.len());
                self.explicitly_open.extend(zones);
            }
            ZoneAction::Close => zones.into_iter().for_each(|zone| self.close(zone)),
            ZoneAction::Finish => {
                // A zone passes through the open state on its way to being full. If one of them is
                // open already, the others take its place in turn.
                if !zones.is_empty() && !zones.iter().any(|&zone| self.is_open(zone)) {
                    self.check_open_limit(1)?;
                    self.close_implicit_zones_for(1);
                }
                for zone in zones {
                    self.close(zone);
                    let extent = self.geometry.extent(zone);
                    moves.edits.push(Edit::Pointer(zone, extent.length));
                    moves.zones.push(extent);
                }
            }
            ZoneAction::Reset => {
                zones.into_iter().for_each(|zone| self.rewind(zone, Sectors(0), &mut moves));
            }
        }
        Ok(moves)
    }

    pub fn set_pointer(
        &mut self,
        state: &MediumState,
        pointer: Lba,
    ) -> Result<PointerMoves, Sense> {
        let zone = self.geometry.zone_holding(pointer).ok_or(Sense::OUT_OF_RANGE)?;
        if !self.geometry.is_sequential(zone) {
            return Err(Sense::INVALID_FIELD);
        }
        check_not_failed(state, zone, zone)?;
        let current = self.pointer(state, zone);
        if pointer > current || !self.is_aligned(pointer) {
            return Err(Sense::INVALID_FIELD.at(current));
        }
        let mut moves = PointerMoves::default();
        self.rewind(zone, pointer - self.geometry.extent(zone).start, &mut moves);
        Ok(moves)
    }

    fn rewind(&mut self, zone: ZoneIndex, kept: Sectors, moves: &mut PointerMoves) {
        if kept == Sectors(0) {
            self.close(zone);
        }
        let extent = self.geometry.extent(zone);
        let dropped = Extent::between(extent.start + kept, extent.end());
        moves.edits.extend([Edit::Fill(dropped, Content::Blank), Edit::Pointer(zone, kept)]);
        moves.zones.push(extent);
    }

    /// Every zone that is written or open. ALL never touches an empty one.
    fn zones_in_use(&self, state: &MediumState) -> Vec<ZoneIndex> {
        let unwritten =
            self.explicitly_open.iter().filter(|zone| !state.pointers.contains_key(zone));
        state.pointers.keys().chain(unwritten).copied().collect()
    }

    fn named_zones(
        &self,
        state: &MediumState,
        start: Lba,
        count: u16,
    ) -> Result<Vec<ZoneIndex>, Sense> {
        let first = self.geometry.zone_holding(start).ok_or(Sense::OUT_OF_RANGE)?;
        if self.geometry.extent(first).start != start || !self.geometry.is_sequential(first) {
            return Err(Sense::INVALID_FIELD);
        }
        let last = ZoneIndex(first.0 + u32::from(count.max(1)) - 1);
        if last.0 >= self.geometry.count {
            return Err(Sense::OUT_OF_RANGE);
        }
        check_not_failed(state, first, last)?;
        Ok((first.0..=last.0).map(ZoneIndex).collect())
    }
}

/// In any other condition a zone stays as it is, without an error.
fn affected_conditions(action: ZoneAction, all: bool) -> &'static [ZoneCondition] {
    match (action, all) {
        (ZoneAction::Open, true) => &[Closed],
        (ZoneAction::Open, false) => &[Empty, ImplicitlyOpen, Closed],
        (ZoneAction::Close, _) => &[ImplicitlyOpen, ExplicitlyOpen],
        (ZoneAction::Finish, true) => &[ImplicitlyOpen, ExplicitlyOpen, Closed],
        (ZoneAction::Finish, false) => &[Empty, ImplicitlyOpen, ExplicitlyOpen, Closed],
        (ZoneAction::Reset, _) => &[ImplicitlyOpen, ExplicitlyOpen, Closed, Full],
    }
}
