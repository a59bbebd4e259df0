//! The data that workloads write. It differs by file, by offset and by write, so that stale,
//! misplaced and swapped data are all detected.

use smrlab_units::Seed;

use super::stamps::Allowed;

/// The size of a unit of data, which is the smallest sector size. Each unit starts with the stamp
/// of the write that produced it.
pub(crate) const UNIT: u64 = 512;
type Unit = [u8; UNIT as usize];

/// The data of one file, or of the block-level target.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Content(pub(super) Seed);

impl Content {
    /// The value that a unit's stamp is XORed with, so that even a file of a few bytes differs from
    /// every other.
    fn mask(self, index: u64) -> u64 {
        self.0.with(index).0
    }

    fn make_unit(self, index: u64, stamp: u64, unit: &mut Unit) {
        // This is Knuth's 64-bit linear congruential generator. A stronger one would be slow in an
        // emulated guest.
        const MULTIPLIER: u64 = 6_364_136_223_846_793_005;
        let mut state = self.mask(index) ^ stamp;
        let (words, mut at) = (unit.as_chunks_mut().0, 1);
        words[0] = state.to_le_bytes();
        while at < words.len() {
            state = state.wrapping_mul(MULTIPLIER).wrapping_add(1);
            words[at] = (state ^ (state >> 32)).to_le_bytes();
            at += 1;
        }
    }

    /// Fills `buffer` with the data that the write with `stamp` puts at `offset`.
    pub fn fill(self, stamp: u64, mut offset: u64, mut buffer: &mut [u8]) {
        let mut unit = [0; UNIT as usize];
        while !buffer.is_empty() {
            self.make_unit(offset / UNIT, stamp, &mut unit);
            let rest = &unit[(offset % UNIT) as usize..];
            let (piece, later) = buffer.split_at_mut(rest.len().min(buffer.len()));
            piece.copy_from_slice(&rest[..piece.len()]);
            (offset, buffer) = (offset + piece.len() as u64, later);
        }
    }

    /// Checks `data` from `offset`, the start of a unit. An error says what is wrong, and where.
    pub(super) fn check(self, allowed: Allowed, offset: u64, data: &[u8]) -> Result<(), String> {
        let mut expected = [0; UNIT as usize];
        for (index, found) in (offset / UNIT..).zip(data.chunks(UNIT as usize)) {
            let claimed = found.first_chunk().map(|&it| u64::from_le_bytes(it) ^ self.mask(index));
            let stamp = claimed.filter(|&stamp| stamp <= allowed.last).unwrap_or(allowed.last);
            self.make_unit(index, stamp, &mut expected);
            let start = index * UNIT;
            if found != &expected[..found.len()] {
                let same = found.iter().zip(expected).take_while(|&(&a, b)| a == b).count();
                let is_zero = found[same..].iter().all(|&byte| byte == 0);
                let what = if is_zero { "zeroes" } else { "wrong data" };
                return Err(format!("{what} at byte {}", start + same as u64));
            }
            if allowed.oldest.is_some_and(|oldest| stamp < oldest) {
                return Err(format!("the data of an earlier write at byte {start}"));
            }
        }
        Ok(())
    }
}
