//! Reading protected sectors: one pass, then decoding, and retries only for what that cannot give.

use std::ops::Range;

use smrlab_codes::Class;

use super::Filesystem;
use super::row::{Patience, Row, Slot, State};
use crate::error::{Result, damaged};
use crate::format::extent::Extent;
use crate::format::inode::Ino;
use crate::format::protection::{Group, SHADOW, class_at, shadow_of};

/// Says whether the caller must have a sector. The others are only passed over.
pub(super) type Needed<'a> = &'a dyn Fn(u64) -> bool;

fn lacks(slots: &[Slot], needed: Needed<'_>) -> bool {
    slots.iter().any(|slot| slot.is_missing() && needed(slot.sector))
}

impl Filesystem {
    pub(super) fn read_row(
        &mut self,
        ino: Ino,
        span: Range<u64>,
        needed: Needed<'_>,
    ) -> Result<Row> {
        let mut row = self.row(ino, span.clone())?;
        let mut part = 0..0;
        while part.end < row.slots.len() {
            let sector = row.slots[part.end].sector;
            let group = self.codes().group(sector);
            let length =
                group.map_or(span.end - sector, |group| group.whole().end - sector % SHADOW);
            part = part.end..row.slots.len().min(part.end + length as usize);
            let is_coded = group.is_some_and(|group| self.deferral(ino, group).is_none());
            let patience = if is_coded { Patience::OnePass } else { Patience::Retries };
            self.load(&mut row, part.clone(), patience)?;
            self.recover(&mut row, part.clone(), needed)?;
            let mut slots = row.slots[part.clone()].iter();
            if let Some(slot) = slots.find(|slot| slot.is_missing() && needed(slot.sector)) {
                let block = slot.stored.map_or(0, |stored| stored.block);
                return Err(damaged(format!("the file data in block {block} is beyond repair")));
            }
        }
        // If the next read meets a failure in this group, it need not turn back for these.
        if class_at(span.start) == Class::ImmutableA {
            self.remember(&row, part);
        }
        Ok(row)
    }

    /// The sectors of `parts`, one after another, whether they hold data or redundancy.
    pub(super) fn read_parts(&mut self, parts: &[(Ino, Extent)]) -> Result<Vec<u8>> {
        let is_plain = |(_, part): &(Ino, Extent)| class_at(part.span.start) == Class::None;
        let mut bytes = Vec::new();
        for alike in parts.chunk_by(|one, next| is_plain(one) && is_plain(next)) {
            if is_plain(&alike[0]) {
                let data: Vec<_> =
                    alike.iter().filter_map(|(_, part)| part.data.as_ref()).collect();
                bytes.extend(self.read_data(&data)?);
            } else {
                let (ino, Extent { span, .. }) = &alike[0];
                let row = self.read_row(*ino, span.clone(), &|sector| span.contains(&sector))?;
                bytes.extend_from_slice(row.sectors().as_flattened());
            }
        }
        Ok(bytes)
    }

    /// Does what can be done for the needed ones of `part`, which lies within one group.
    pub(super) fn recover(
        &mut self,
        row: &mut Row,
        part: Range<usize>,
        needed: Needed<'_>,
    ) -> Result<()> {
        if !lacks(&row.slots[part.clone()], needed) {
            return Ok(());
        }
        let first = row.slots[0].sector;
        let Some(group) = self.codes().group(row.slots[part.start].sector) else {
            return self.use_twins(row, part, needed);
        };
        let mut word = self.codeword(row.ino, group)?;
        let offset = (first % SHADOW) as isize - group.first as isize;
        word.learn_from(row, offset);
        self.decode(&mut word, group, needed)?;
        // Unless the reader has the whole group now, it may come back for the rest.
        if part.len() < group.code.data() as usize {
            self.remember(&word, word.positions());
        }
        row.learn_from(&word, -offset);
        Ok(())
    }

    /// The sectors that the group's stored parity was made from, and that parity.
    pub(super) fn codeword(&mut self, ino: Ino, group: Group) -> Result<Row> {
        let mut word = self.row(ino, group.whole())?;
        match self.deferral(ino, group).map(|deferred| deferred.changed.clone()) {
            None => {}
            Some(None) => word.slots.truncate(group.code.data() as usize),
            Some(Some(changed)) => {
                let shadows = self.slots(ino, shadow_of(&group.data()))?;
                for position in changed.into_iter().flatten().map(|at| (at - group.first) as usize)
                {
                    word.slots[position] = shadows[position];
                }
            }
        }
        Ok(word)
    }

    fn decode(&mut self, word: &mut Row, group: Group, needed: Needed<'_>) -> Result<()> {
        let data = group.code.data() as usize;
        let has_parity = word.count(data..word.slots.len()) > 0;
        if has_parity && lacks(&word.slots, needed) {
            self.load(word, word.positions(), Patience::OnePass)?;
        }
        while lacks(&word.slots, needed) {
            let erased: Vec<_> = (0..data).filter(|&at| word.slots[at].is_missing()).collect();
            let good = |at: &usize| word.slots[*at].state == State::Good;
            let parities: Vec<_> = (data..word.slots.len()).filter(good).collect();
            if has_parity && erased.len() <= parities.len() {
                self.statistics.decoded_sectors += rebuild(word, group, &erased, &parities);
                break;
            }
            // One at a time, since each sector that is read may be the last one wanted.
            let failed = word.positions().filter(|&at| word.slots[at].state == State::Failed);
            let Some(next) = failed.min_by_key(|&at| !needed(word.slots[at].sector)) else { break };
            self.load(word, next..next + 1, Patience::Retries)?;
        }
        Ok(())
    }

    /// A tail sector of a mutable file has a copy at the other end of its stripe.
    fn use_twins(&mut self, row: &mut Row, part: Range<usize>, needed: Needed<'_>) -> Result<()> {
        for position in part {
            let slot = row.slots[position];
            let twin = self.codes().layout(class_at(slot.sector)).twin(slot.sector % SHADOW);
            let Some(twin) = twin.filter(|_| slot.is_missing() && needed(slot.sector)) else {
                continue;
            };
            let mut copy = self.row(row.ino, twin..twin + 1)?;
            self.load(&mut copy, 0..1, Patience::Retries)?;
            if copy.slots[0].state == State::Good {
                row.sectors_mut()[position] = copy.sectors()[0];
                row.slots[position].check(&copy.sectors()[0]);
                self.statistics.decoded_sectors += 1;
            }
        }
        Ok(())
    }
}

/// Fills in all that `word` lacks, and returns how many data sectors that was. Each must pass its
/// checksum like one that was read, so wrong parity can never give wrong data.
fn rebuild(word: &mut Row, Group { code, .. }: Group, erased: &[usize], parities: &[usize]) -> u64 {
    let count = code.data() as usize;
    let lost_parities: Vec<_> =
        (count..word.slots.len()).filter(|&at| word.slots[at].is_missing()).collect();
    let (data, stored) = word.sectors_mut().split_at_mut(count);
    let known: Vec<_> = parities.iter().map(|at| (at - count, &stored[at - count])).collect();
    if code.rebuild(data, erased, &known).is_err() {
        return 0;
    }
    if !lost_parities.is_empty() {
        let made = code.encode(data);
        lost_parities.iter().for_each(|at| stored[at - count] = made[at - count]);
    }
    for &position in erased.iter().chain(&lost_parities) {
        let contents = word.sectors()[position];
        word.slots[position].check(&contents);
    }
    erased.len() as u64
}
