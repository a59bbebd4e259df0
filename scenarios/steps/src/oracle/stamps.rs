//! Which writes may be the last one to each byte.

use std::ops::Range;

use rangemap::RangeMap;
use serde::{Deserialize, Serialize};

use super::Content;

/// The range of writes whose data a byte may hold. A stamp is a write's version number, and is
/// higher than those of earlier writes to the same bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Allowed {
    /// The oldest write whose data may be there, or `None` if anything may.
    #[serde(rename = "least")]
    pub oldest: Option<u64>,
    pub last: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Written {
    pub bytes: Range<u64>,
    /// `None` for a write that failed or had no data, after which anything may be there.
    pub stamp: Option<u64>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Stamps {
    now: RangeMap<u64, Allowed>,
    /// For bytes written since the last sync, the value that `oldest` had at that sync.
    fallback: RangeMap<u64, Option<u64>>,
}

fn within<V: Clone + Eq>(map: &RangeMap<u64, V>, bytes: &Range<u64>) -> Vec<(Range<u64>, V)> {
    let clip = |range: &Range<u64>| range.start.max(bytes.start)..range.end.min(bytes.end);
    let parts = map.overlapping(bytes).map(|(range, value)| (clip(range), value.clone()));
    parts.filter(|(range, _)| !range.is_empty()).collect()
}

impl Stamps {
    pub fn is_empty(&self) -> bool {
        self.now.is_empty()
    }

    pub fn next_stamp(&self, bytes: &Range<u64>) -> u64 {
        self.now.overlapping(bytes).map(|(_, allowed)| allowed.last).max().unwrap_or(0) + 1
    }

    /// Records a write. `original` is the stamp of bytes that have no recorded write, if their
    /// content is known.
    pub(super) fn write(&mut self, Written { bytes, stamp }: Written, original: Option<u64>) {
        let Some(stamp) = stamp else {
            for (range, _) in within(&self.now, &bytes) {
                self.fallback.remove(range.clone());
                self.set_oldest(&range, None);
            }
            return;
        };
        for fresh in self.fallback.gaps(&bytes).collect::<Vec<_>>() {
            self.fallback.insert(fresh.clone(), original);
            for (range, allowed) in within(&self.now, &fresh) {
                self.fallback.insert(range, allowed.oldest);
            }
        }
        self.now.insert(bytes, Allowed { oldest: Some(stamp), last: stamp });
    }

    fn set_oldest(&mut self, bytes: &Range<u64>, oldest: Option<u64>) {
        for (range, allowed) in within(&self.now, bytes) {
            self.now.insert(range, Allowed { oldest, ..allowed });
        }
    }

    pub(super) fn mark_synced(&mut self) {
        self.fallback.clear();
    }

    pub(super) fn cut_power(&mut self) {
        for (range, oldest) in std::mem::take(&mut self.fallback) {
            self.set_oldest(&range, oldest);
        }
    }

    /// Forgets what every byte holds. The stamps are not reset, so old data can never pass for that
    /// of a later write.
    pub(super) fn erase(&mut self) {
        self.write(Written { bytes: 0..u64::MAX, stamp: None }, None);
    }

    /// The runs of bytes whose content is known.
    pub fn expected(&self) -> Vec<Range<u64>> {
        let mut runs: Vec<Range<u64>> = Vec::new();
        for (range, _) in self.now.iter().filter(|(_, allowed)| allowed.oldest.is_some()) {
            match runs.last_mut() {
                Some(last) if last.end == range.start => last.end = range.end,
                _ => runs.push(range.clone()),
            }
        }
        runs
    }

    /// Checks `data`, read from `offset`. `original` is as for [`Self::write`].
    pub fn check(
        &self,
        content: Content,
        original: Option<u64>,
        offset: u64,
        data: &[u8],
    ) -> Result<(), String> {
        let bytes = offset..offset + data.len() as u64;
        let unnamed = Allowed { oldest: original, last: original.unwrap_or(0) };
        let gaps = self.now.gaps(&bytes).map(|gap| (gap, unnamed));
        let parts = within(&self.now, &bytes).into_iter().chain(gaps);
        parts.filter(|(_, allowed)| allowed.oldest.is_some()).try_for_each(|(range, allowed)| {
            let part = &data[(range.start - offset) as usize..(range.end - offset) as usize];
            content.check(allowed, range.start, part)
        })
    }
}

#[cfg(test)]
mod tests {
    use smrlab_units::Seed;

    use super::*;

    const CONTENT: Content = Content(Seed(1));

    fn write(stamps: &mut Stamps, bytes: Range<u64>) -> Vec<u8> {
        let (stamp, mut data) = (stamps.next_stamp(&bytes), vec![0; bytes.clone().count()]);
        CONTENT.fill(stamp, bytes.start, &mut data);
        stamps.write(Written { bytes, stamp: Some(stamp) }, None);
        data
    }

    #[test]
    fn a_cut_allows_the_synced_write_and_later_ones_but_no_earlier() {
        let mut stamps = Stamps::default();
        let [stale, synced] = [(); 2].map(|()| write(&mut stamps, 0..1024));
        stamps.mark_synced();
        let [later, last] = [(); 2].map(|()| write(&mut stamps, 0..2048));
        let passing = |stamps: &Stamps| {
            [&stale, &synced, &later, &last].map(|it| stamps.check(CONTENT, None, 0, it).is_ok())
        };
        assert_eq!(passing(&stamps), [false, false, false, true]);
        stamps.cut_power();
        assert_eq!(passing(&stamps), [false, true, true, true]);
        assert_eq!(stamps.expected(), vec![0..1024]);
    }

    #[test]
    fn every_changed_byte_and_every_misplaced_sector_is_found() {
        let mut stamps = Stamps::default();
        let data = write(&mut stamps, 0..1024);
        for at in 0..data.len() {
            let mut changed = data.clone();
            changed[at] ^= 1;
            assert!(stamps.check(CONTENT, None, 0, &changed).is_err(), "byte {at}");
        }
        assert!(stamps.check(CONTENT, None, 512, &data[..512]).is_err());
        assert_eq!(stamps.check(CONTENT, None, 512, &[0; 512]), Err("zeroes at byte 512".into()));
    }
}
