//! Computes the parity of a deferred group. It reads, but changes nothing.

use std::ops::Range;

use super::{Decoder, Effort};
use crate::block::Block;
use crate::data::{DataReader, ReadMode, SectorBuffer, SectorState};
use crate::error::Result;
use crate::format::protection::{Deferred, Group};

/// Computes the parity from all the data, or from the old parity and the changed sectors, whichever
/// reads less. After an append the old parity is in the cache, which makes this the coding paper's
/// progressive encoding. Returns `None` if `effort` does not allow the reads.
pub fn compute(
    decoder: &mut Decoder<'_>,
    mark: &Deferred,
    effort: Effort,
) -> Result<Option<Vec<Block>>> {
    let &Deferred { ino, group, .. } = mark;
    if let Some(parity) = from_dirty_pages(decoder.data(), mark) {
        return Ok(Some(parity));
    }
    let mut data = decoder.data().buffer(ino, group.data())?;
    let count = group.code.parities_for(data.count_present(data.positions())) as usize;
    if count == 0 {
        return Ok(Some(Vec::new()));
    }
    let full_cost = decoder.data().read_cost(&data, data.positions());
    let mut delta = Delta::plan(decoder, mark, count)?;
    let delta_cost = delta.as_ref().map_or(usize::MAX, |it| it.read_cost(decoder.data(), &data));
    if effort == Effort::CacheOnly && full_cost.min(delta_cost) > 0 {
        return Ok(None);
    }
    // If one method meets a lost sector, the other may still work.
    if let Some(delta) = delta.take_if(|_| delta_cost <= full_cost)
        && let Some(parity) = delta.apply(decoder.data(), group, &mut data)?
    {
        return Ok(Some(parity));
    }
    match (decoder.read(ino, group.data(), &|_| true), delta) {
        (Ok(data), _) => {
            let last = data.sectors.iter().rposition(|sector| !sector.is_hole());
            let mut parity = group.code.encode(&data.contents()[..=last.unwrap_or(0)]);
            parity.truncate(count);
            Ok(Some(parity))
        }
        (Err(error), Some(delta)) if error.is_local() => {
            delta.apply(decoder.data(), group, &mut data)?.map(Some).ok_or(error)
        }
        (Err(error), _) => Err(error),
    }
}

/// Whether `word`, which holds all of `group`, has exactly the parity that its data calls for.
pub fn is_consistent(word: &SectorBuffer, Group { code, .. }: Group) -> bool {
    let (data, stored) = word.contents().split_at(code.data() as usize);
    let count = code.parities_for(word.count_present(0..data.len()));
    word.count_present(data.len()..word.sectors.len()) == count
        && code.encode(data)[..count as usize] == stored[..count as usize]
}

/// Encodes a new group that is all dirty straight from the page cache, which saves copying it.
fn from_dirty_pages(data: &DataReader<'_>, mark: &Deferred) -> Option<Vec<Block>> {
    let code = mark.group.code;
    let pages = data.dirty_pages(mark.ino, mark.group.data());
    let sectors: Vec<_> = pages.map(|(_, page)| page).collect();
    (mark.changed.is_none() && sectors.len() as u64 == code.data()).then(|| {
        let mut parity = code.encode_scattered(sectors.into_iter());
        parity.truncate(code.parities_for(code.data()) as usize);
        parity
    })
}

/// What it takes to update a group's parity from the difference between its old and new data.
struct Delta {
    /// The codeword that the stored parity belongs to.
    old: SectorBuffer,
    /// The positions in the group of the changed sectors, and of the parity.
    changed: Vec<usize>,
    parity: Range<usize>,
}

impl Delta {
    /// Returns `None` if the old parity is invalid, or has fewer than the `count` sectors needed.
    fn plan(decoder: &mut Decoder<'_>, mark: &Deferred, count: usize) -> Result<Option<Self>> {
        let Some(changed) = &mark.changed else { return Ok(None) };
        let changed = changed.iter().cloned().flatten().map(|at| (at - mark.group.first) as usize);
        let start = mark.group.code.data() as usize;
        let (old, parity) = (decoder.codeword(mark.ino, mark.group)?, start..start + count);
        let is_enough = old.count_present(parity.clone()) == count as u64;
        Ok(is_enough.then(|| Self { old, changed: changed.collect(), parity }))
    }

    fn read_cost(&self, data: &DataReader<'_>, new: &SectorBuffer) -> usize {
        let changed = self.changed.iter().copied();
        data.read_cost(&self.old, changed.clone().chain(self.parity.clone()))
            + data.read_cost(new, changed)
    }

    /// Equation 11 of the coding paper. Returns `None` if a sector that it needs is lost.
    fn apply(
        self,
        data: &mut DataReader<'_>,
        group: Group,
        new: &mut SectorBuffer,
    ) -> Result<Option<Vec<Block>>> {
        let Self { mut old, changed, parity } = self;
        data.load(&mut old, changed.iter().copied().chain(parity.clone()), ReadMode::Retries)?;
        data.load(new, changed.iter().copied(), ReadMode::Retries)?;
        if old.sectors.iter().chain(&new.sectors).any(|sector| sector.state == SectorState::Lost) {
            return Ok(None);
        }
        let (difference, stored) = old.contents_mut().split_at_mut(parity.start);
        for &position in &changed {
            smrlab_codes::add(&mut difference[position], &new.contents()[position]);
        }
        let used = changed.last().map_or(0, |last| last + 1);
        let stored = &mut stored[..parity.len()];
        group.code.add_parities(&difference[..used], stored);
        Ok(Some(stored.to_vec()))
    }
}
