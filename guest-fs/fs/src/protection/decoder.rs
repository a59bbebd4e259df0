//! Reads protected sectors: first in one pass, then by decoding, and only then with retries.

use std::ops::Range;

use smrlab_codes::Class;

use super::DeferredGroups;
use crate::data::{DataReader, ReadMode, Sector, SectorBuffer, SectorState};
use crate::error::Result;
use crate::format::extent::Extent;
use crate::format::inode::Ino;
use crate::format::protection::{Codes, Group, SHADOW, class_at, shadow_of};

/// Says whether the caller needs a sector. The others are read only because they are on the way.
pub type Needed<'a> = &'a dyn Fn(u64) -> bool;

fn first_missing<'a>(sectors: &'a [Sector], needed: Needed<'_>) -> Option<&'a Sector> {
    sectors.iter().find(|sector| sector.is_missing() && needed(sector.number))
}

pub struct Decoder<'a> {
    data: DataReader<'a>,
    deferred: &'a DeferredGroups,
    decoded_sectors: &'a mut u64,
}

impl<'a> Decoder<'a> {
    pub(super) fn new(
        data: DataReader<'a>,
        deferred: &'a DeferredGroups,
        decoded_sectors: &'a mut u64,
    ) -> Self {
        Self { data, deferred, decoded_sectors }
    }

    /// The reader underneath, which rebuilds nothing.
    pub fn data(&mut self) -> &mut DataReader<'a> {
        &mut self.data
    }

    fn codes(&mut self) -> &Codes {
        &self.data.tree().superblock().codes
    }

    /// Reads `span`. It is an error if a needed sector can be neither read nor rebuilt.
    pub fn read(&mut self, ino: Ino, span: Range<u64>, needed: Needed<'_>) -> Result<SectorBuffer> {
        let mut buffer = self.data.buffer(ino, span.clone())?;
        let mut part = 0..0;
        while part.end < buffer.sectors.len() {
            let sector = buffer.sectors[part.end].number;
            let group = self.codes().group(sector);
            let length =
                group.map_or(span.end - sector, |group| group.whole().end - sector % SHADOW);
            part = part.end..buffer.sectors.len().min(part.end + length as usize);
            let is_encoded = group.is_some_and(|group| self.deferred.get(ino, group).is_none());
            let mode = if is_encoded { ReadMode::OnePass } else { ReadMode::Retries };
            self.data.load(&mut buffer, part.clone(), mode)?;
            self.recover(&mut buffer, part.clone(), needed)?;
            first_missing(&buffer.sectors[part.clone()], needed)
                .map_or(Ok(()), Sector::require_good)?;
        }
        // If the next sequential read meets a failure in the last group, it then need not seek back
        // for these sectors.
        if class_at(span.start) == Class::ImmutableA {
            self.data.cache(&buffer, part);
        }
        Ok(buffer)
    }

    /// Reads the sectors of `extents` one after another, whether they hold data or redundancy.
    pub fn read_extents(&mut self, extents: &[(Ino, Extent)]) -> Result<Vec<u8>> {
        let is_plain = |(_, extent): &(Ino, Extent)| class_at(extent.span.start) == Class::None;
        if extents.iter().all(is_plain) {
            return self.data.read_extents(extents.iter().map(|(_, extent)| extent));
        }
        let mut bytes = Vec::new();
        for batch in extents.chunk_by(|one, next| is_plain(one) && is_plain(next)) {
            if is_plain(&batch[0]) {
                bytes.extend(self.data.read_extents(batch.iter().map(|(_, extent)| extent))?);
            } else {
                let (ino, Extent { span, .. }) = &batch[0];
                let buffer = self.read(*ino, span.clone(), &|sector| span.contains(&sector))?;
                bytes.extend_from_slice(buffer.contents().as_flattened());
            }
        }
        Ok(bytes)
    }

    /// Rebuilds, as far as possible, the needed sectors that are missing from `part` of `buffer`.
    /// That part lies within one group.
    pub fn recover(
        &mut self,
        buffer: &mut SectorBuffer,
        part: Range<usize>,
        needed: Needed<'_>,
    ) -> Result<()> {
        if first_missing(&buffer.sectors[part.clone()], needed).is_none() {
            return Ok(());
        }
        let Some(group) = self.codes().group(buffer.sectors[part.start].number) else {
            return self.recover_tails(buffer, part, needed);
        };
        let mut word = self.codeword(buffer.ino, group)?;
        let offset = (buffer.sectors[0].number % SHADOW) as isize - group.first as isize;
        word.merge_from(buffer, offset);
        self.decode(&mut word, group, needed)?;
        // A reader that asked for only part of the group may come back for the rest.
        if part.len() < group.code.data() as usize {
            self.data.cache(&word, word.positions());
        }
        buffer.merge_from(&word, -offset);
        Ok(())
    }

    /// Makes a buffer for the group's stored parity and the sectors that it was computed from.
    pub(super) fn codeword(&mut self, ino: Ino, group: Group) -> Result<SectorBuffer> {
        let mut word = self.data.buffer(ino, group.whole())?;
        match self.deferred.get(ino, group).map(|mark| &mark.changed) {
            None => {}
            Some(None) => word.sectors.truncate(group.code.data() as usize),
            Some(Some(changed)) => {
                let shadows = self.data.locate(ino, shadow_of(&group.data()))?;
                for sector in changed.iter().cloned().flatten() {
                    let position = (sector - group.first) as usize;
                    word.sectors[position] = shadows[position];
                }
            }
        }
        Ok(word)
    }

    fn decode(&mut self, word: &mut SectorBuffer, group: Group, needed: Needed<'_>) -> Result<()> {
        let data = group.code.data() as usize;
        let has_parity = word.count_present(data..word.sectors.len()) > 0;
        if has_parity && first_missing(&word.sectors, needed).is_some() {
            self.data.load(word, word.positions(), ReadMode::OnePass)?;
        }
        while first_missing(&word.sectors, needed).is_some() {
            let sectors = &word.sectors;
            let erased: Vec<_> = (0..data).filter(|&at| sectors[at].is_missing()).collect();
            let parities: Vec<_> =
                (data..sectors.len()).filter(|&at| sectors[at].is_good()).collect();
            if has_parity && erased.len() <= parities.len() {
                *self.decoded_sectors += rebuild(word, group, &erased, &parities);
                break;
            }
            // Retries are slow, and each success may make decoding possible, so do one at a time.
            let failed = word.positions().filter(|&at| sectors[at].state == SectorState::Failed);
            let Some(next) = failed.min_by_key(|&at| !needed(sectors[at].number)) else { break };
            self.data.load(word, next..next + 1, ReadMode::Retries)?;
        }
        Ok(())
    }

    /// Replaces missing tail sectors of a mutable file by their copies at the stripe's other end.
    fn recover_tails(
        &mut self,
        buffer: &mut SectorBuffer,
        part: Range<usize>,
        needed: Needed<'_>,
    ) -> Result<()> {
        for position in part {
            let sector = buffer.sectors[position];
            let twin = self.codes().layout(class_at(sector.number)).twin(sector.number % SHADOW);
            let Some(twin) = twin.filter(|_| sector.is_missing() && needed(sector.number)) else {
                continue;
            };
            let mut copy = self.data.buffer(buffer.ino, twin..twin + 1)?;
            self.data.load(&mut copy, 0..1, ReadMode::Retries)?;
            if copy.sectors[0].is_good() {
                buffer.contents_mut()[position] = copy.contents()[0];
                buffer.verify(position);
                *self.decoded_sectors += 1;
            }
        }
        Ok(())
    }
}

/// Fills in all that `word` lacks, and returns how many data sectors that was. Each must pass its
/// checksum like one that was read, so wrong parity can never give wrong data.
fn rebuild(word: &mut SectorBuffer, group: Group, erased: &[usize], parities: &[usize]) -> u64 {
    let count = group.code.data() as usize;
    let lost_parities: Vec<_> =
        (count..word.sectors.len()).filter(|&at| word.sectors[at].is_missing()).collect();
    let (data, stored) = word.contents_mut().split_at_mut(count);
    let known: Vec<_> = parities.iter().map(|at| (at - count, &stored[at - count])).collect();
    if group.code.rebuild(data, erased, &known).is_err() {
        return 0;
    }
    if !lost_parities.is_empty() {
        let computed = group.code.encode(data);
        lost_parities.iter().for_each(|at| stored[at - count] = computed[at - count]);
    }
    erased.iter().chain(&lost_parities).for_each(|&position| word.verify(position));
    erased.len() as u64
}
