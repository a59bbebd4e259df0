//! Times of day, with or without a date, as in `2024-03-01T14:05:09.25Z` and `14:05:09.25`.

use smrlab_units::Time;

use super::number;

const DAY: u64 = 86_400;

/// The time since 1970, or since midnight. A time zone is ignored, as only differences matter.
pub(super) fn parse(text: &str) -> Option<Time> {
    let (days, clock) = match text.split_once(['T', ' ']) {
        Some((date, clock)) => (days_since_1970(date)?, clock),
        None => (0, text),
    };
    let (hours, rest) = clock.split(['Z', '+', '-']).next()?.split_once(':')?;
    let (minutes, seconds) = rest.split_once(':').filter(|it| !it.1.contains(':'))?;
    let [hours, minutes] = [hours, minutes].map(|it| it.parse::<u8>().ok().map(u64::from));
    let whole = Time::seconds(days * DAY + hours? * 3600 + minutes? * 60);
    Some(whole + number::time(seconds, Time::seconds(1)).ok()?)
}

/// Only `YEAR-MONTH-DAY` is accepted. In the other orders a day can be taken for a month.
fn days_since_1970(date: &str) -> Option<u64> {
    let mut parts = date.splitn(3, '-').map(|it| it.parse::<u16>().ok().map(u64::from));
    let (year @ 1970..2500, month @ 1..=12, day @ 1..=31) =
        (parts.next()??, parts.next()??, parts.next()??)
    else {
        return None;
    };
    // Years are counted from March, so that a leap day is the last of its year.
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    let days = year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day;
    Some(days - 719_469)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_count_from_1970_and_times_of_day_from_midnight() {
        assert_eq!(parse("1970-01-01 00:00:01"), Some(Time::seconds(1)));
        assert_eq!(parse("2024-02-29T23:59:59.5Z"), Some(Time::millis(1_709_251_199_500)));
        assert_eq!(parse("01:02:03,25"), Some(Time::millis(3_723_250)));
        for text in ["01/02/2024 10:00:00", "10:30", "1:2:3:4", "2024-13-01 00:00:00"] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
