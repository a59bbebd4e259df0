//! Exact times in text for people.

use smrlab_units::Time;

/// Rewrites each time such as `8333271ns` as `8.333271ms`. A stored time is a whole number of some
/// unit, which is hard to read where a fault or a key is quoted. The value stays exactly the same,
/// so it can still be copied into a scenario.
pub fn with_decimal_times(text: &str) -> String {
    let is_separator = |it: char| !it.is_alphanumeric() && !"._".contains(it);
    let rewrite = |piece: &str| {
        let word = piece.trim_end_matches(|it| is_separator(it) || it == '.');
        decimal(word).map_or_else(|| piece.to_owned(), |time| time + &piece[word.len()..])
    };
    text.split_inclusive(is_separator).map(rewrite).collect()
}

fn decimal(word: &str) -> Option<String> {
    let number = ["ns", "us", "ms"].into_iter().find_map(|unit| word.strip_suffix(unit))?;
    number.parse::<u64>().ok().filter(|&number| number >= 1000)?;
    let Time(nanos) = word.parse().ok()?;
    let units = [("s", 9), ("ms", 6), ("us", 3)];
    let (name, places) = units.into_iter().find(|&(_, places)| nanos >= 10_u64.pow(places))?;
    let unit = 10_u64.pow(places);
    let exact = format!("{}.{:02$}", nanos / unit, nanos % unit, places as usize);
    Some(format!("{}{name}", exact.trim_end_matches('0').trim_end_matches('.')))
}
