//! The numbers in a trace's fields.

use smrlab_units::{Bytes, Time};

/// The unit of every format that counts in blocks.
pub(crate) const BLOCK: Bytes = Bytes(512);
pub(crate) const BYTE: Bytes = Bytes(1);
/// Half the range, so that the sum of an offset and a length cannot overflow.
const MAX_BYTES: u64 = u64::MAX / 2;

#[inline]
pub(crate) fn integer(text: &str, what: &str) -> Result<u64, String> {
    text.parse().or_else(|_| unusual_integer(text, what))
}

#[cold]
fn unusual_integer(text: &str, what: &str) -> Result<u64, String> {
    if let Some(Ok(number)) = text.strip_prefix("0x").map(|it| u64::from_str_radix(it, 16)) {
        return Ok(number);
    }
    // Spreadsheets append ".0" or ".00". A suffix of ".000" is rejected, because the point could be
    // a thousands separator.
    let plain = [".0", ".00"].iter().find_map(|zeros| text.strip_suffix(zeros)).unwrap_or(text);
    plain.parse().map_err(|_| format!("the {what} `{text}` is not a whole number"))
}

#[inline]
pub(crate) fn size(text: &str, unit: Bytes, what: &str) -> Result<Bytes, String> {
    let bytes = match integer(text, what) {
        Ok(count) => count.checked_mul(unit.0),
        // Half a KiB is a whole number of bytes.
        Err(problem) if unit > BLOCK => Some(any_time(text, Time(unit.0)).map_err(|_| problem)?.0),
        Err(problem) => return Err(problem),
    };
    let bytes = bytes.filter(|&bytes| bytes <= MAX_BYTES);
    bytes.map(Bytes).ok_or_else(|| format!("the {what} `{text}` is too large"))
}

/// Where a sector starts. Linux gives a request that has no place the sector -1, which is `None`.
pub(crate) fn sector_offset(sector: u64) -> Option<Bytes> {
    sector.checked_mul(BLOCK.0).filter(|&bytes| bytes <= MAX_BYTES).map(Bytes)
}

/// Like [`sector_offset`], of a sector in a log of Linux's.
pub(crate) fn sector(text: &str) -> Result<Option<Bytes>, String> {
    if text == "-1" || integer(text, "sector")? == u64::MAX {
        return Ok(None);
    }
    size(text, BLOCK, "sector").map(Some)
}

/// Parses a time exactly. A float could not hold a Unix time to the nanosecond.
pub(crate) fn time(text: &str, unit: Time) -> Result<Time, String> {
    let time = plain_time(text, unit).or_else(|| super::clock::parse(text));
    time.map_or_else(|| any_time(text, unit), Ok)
}

/// The fast path, for digits and a point that fit in 64 bits. It is several times faster than
/// [`any_time`].
fn plain_time(text: &str, unit: Time) -> Option<Time> {
    let (mut value, mut divisor, mut step) = (0_u64, 1_u64, 1);
    for byte in text.bytes() {
        match byte {
            b'0'..=b'9' => {
                value = value.checked_mul(10)?.checked_add((byte - b'0').into())?;
                divisor = divisor.checked_mul(step)?;
            }
            b'.' if step == 1 && text.len() > 1 => step = 10,
            _ => return None,
        }
    }
    let nanos = value.checked_mul(unit.0).filter(|_| !text.is_empty())?;
    Some(Time(nanos / divisor))
}

fn any_time(text: &str, unit: Time) -> Result<Time, String> {
    let (number, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = number.split_once(['.', ',']).unwrap_or((number, ""));
    let mut digits = whole.trim_start_matches('+').chars().chain(fraction.chars()).peekable();
    let value = digits.peek().copied().and_then(|_| {
        digits.try_fold(0u128, |sum, digit| {
            sum.checked_mul(10)?.checked_add(digit.to_digit(10)?.into())
        })
    });
    let (Some(value), Ok(exponent)) = (value, exponent.parse::<i16>()) else {
        return Err(format!("the time `{text}` is not a number of 0 or more"));
    };
    let shift = i64::from(exponent) - fraction.len() as i64;
    let power =
        u32::try_from(shift.unsigned_abs()).ok().and_then(|places| 10u128.checked_pow(places));
    let nanos = value.checked_mul(unit.0.into()).and_then(|scaled| match power {
        _ if shift < 0 => Some(power.map_or(0, |power| scaled / power)),
        _ => scaled.checked_mul(power?),
    });
    let nanos = nanos.and_then(|nanos| u64::try_from(nanos).ok());
    nanos.map(Time).ok_or_else(|| {
        format!("the time `{text}` is too large for units of {unit}; --time-unit sets another")
    })
}

pub(crate) fn is_number(text: &str) -> bool {
    text.starts_with(|first: char| first.is_ascii_digit() || first == '-')
        && text.replace(',', ".").parse::<f64>().is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_exact_in_every_spelling() {
        for (text, nanos) in [
            ("1700000000.000000001", 1_700_000_000_000_000_001),
            ("0,25", 250_000_000),
            ("1.5e-05", 15_000),
            ("2E+3", 2_000_000_000_000),
            (".5", 500_000_000),
        ] {
            assert_eq!(time(text, Time::seconds(1)), Ok(Time(nanos)), "{text}");
        }
        for text in ["", ".", "-1", "1.2.3", "e", "NaN", "1e30"] {
            assert!(time(text, Time::seconds(1)).is_err(), "{text}");
        }
    }

    #[test]
    fn a_thousands_separator_is_never_read_as_a_fraction() {
        assert_eq!(integer("4096.0", "size"), Ok(4096));
        assert!(integer("4.000", "size").is_err() && integer("4,096", "size").is_err());
    }
}
