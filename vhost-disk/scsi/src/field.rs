//! Big-endian fields at the byte positions that the standards give.

use std::ops::RangeInclusive;

/// Reads a field. Bytes past the end count as zero, so a short input cannot cause a panic.
#[inline(always)]
pub fn get(bytes: &[u8], positions: RangeInclusive<usize>) -> u64 {
    let mut word = [0; 8];
    if let Some(field) = bytes.get(positions.clone()).filter(|field| field.len() <= word.len()) {
        word[8 - field.len()..].copy_from_slice(field);
        return u64::from_be_bytes(word);
    }
    positions.fold(0, |value, at| value << 8 | u64::from(bytes.get(at).copied().unwrap_or(0)))
}

/// Writes a field. A value that is too large becomes all ones, which is how SCSI reports an
/// overflow.
///
/// # Panics
/// If the field lies outside `bytes`, or is wider than eight bytes.
#[inline]
pub fn put(bytes: &mut [u8], positions: RangeInclusive<usize>, value: u64) {
    let field = &mut bytes[positions];
    let unused = 8 - field.len();
    let value = value.min(u64::MAX >> (8 * unused));
    field.copy_from_slice(&value.to_be_bytes()[unused..]);
}

/// Returns `mask` if `set` is true, and zero otherwise.
#[inline]
pub const fn flag(set: bool, mask: u8) -> u8 {
    if set { mask } else { 0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_too_large_becomes_all_ones() {
        let mut bytes = [0; 4];
        put(&mut bytes, 1..=2, 0x1_0001);
        assert_eq!(bytes, [0, 0xff, 0xff, 0]);
    }

    #[test]
    fn missing_bytes_count_as_zero() {
        assert_eq!(get(&[1, 2], 1..=2), 0x0200);
    }
}
