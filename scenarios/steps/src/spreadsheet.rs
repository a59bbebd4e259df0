//! Numbers as spreadsheets write them: with a decimal point or comma, and digits in groups.

/// What may stand between groups of digits, besides a point or a comma.
const SPACERS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}'];

fn other(mark: char) -> char {
    if mark == ',' { '.' } else { ',' }
}

/// Splits a cell into its number and what follows, such as a unit.
fn split(cell: &str) -> (&str, &str) {
    let is_part =
        |it: char| it.is_ascii_digit() || matches!(it, '.' | ',') || SPACERS.contains(&it);
    let end = cell.find(|it| !is_part(it)).unwrap_or(cell.len());
    (cell[..end].trim_end(), &cell[end..])
}

/// The number with a point and without groups, if it is well formed with `mark` as decimal mark.
fn read_with(number: &str, mark: char) -> Option<String> {
    let (whole, fraction) = number.split_once(mark).map_or((number, None), |(a, b)| (a, Some(b)));
    let groups: Vec<_> = whole.split(|it| it == other(mark) || SPACERS.contains(&it)).collect();
    let is_grouped = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    let is_plain = fraction.is_none_or(|digits| digits.bytes().all(|it| it.is_ascii_digit()));
    let fraction = fraction.map(|digits| format!(".{digits}")).unwrap_or_default();
    (is_plain && (groups.len() == 1 || is_grouped)).then(|| groups.concat() + &fraction)
}

/// The decimal mark of a table, if some of its `cells` show it and none contradicts it.
pub(crate) fn decimal_mark<'a>(cells: impl Iterator<Item = &'a str>) -> Option<char> {
    let mut marks = vec!['.', ','];
    for (number, _) in cells.map(split) {
        // A cell that is wrong with either mark gets an error of its own.
        if ['.', ','].iter().any(|&mark| read_with(number, mark).is_some()) {
            marks.retain(|&mark| read_with(number, mark).is_some());
        }
    }
    if let [mark] = marks[..] { Some(mark) } else { None }
}

/// Rewrites a cell so that Rust can parse it. Without a `mark`, a point is a decimal point, and a
/// comma before three digits is refused, since it could be either.
pub(crate) fn plain_number(cell: &str, mark: Option<char>) -> Result<String, String> {
    let (number, rest) = split(cell);
    let plain = match (mark, read_with(number, '.'), read_with(number, ',')) {
        (Some(','), _, with_comma) => with_comma,
        (None, Some(grouped), Some(decimal)) if number.contains(',') => {
            return Err(format!(
                "`{cell}` could be {grouped} or {decimal}; write it as one of those"
            ));
        }
        (_, with_point, with_comma) => with_point.or(with_comma),
    };
    Ok(plain.map_or_else(|| cell.to_owned(), |plain| plain + rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(cells: &[&str]) -> Result<Vec<String>, String> {
        let mark = decimal_mark(cells.iter().copied());
        cells.iter().map(|cell| plain_number(cell, mark)).collect()
    }

    #[test]
    fn one_cell_that_shows_the_mark_decides_the_others() {
        assert_eq!(read(&["8.192", "12,25", "1,125"]).unwrap(), ["8192", "12.25", "1.125"]);
        assert_eq!(read(&["8,192", "12.25", "1.125"]).unwrap(), ["8192", "12.25", "1.125"]);
        assert_eq!(read(&["8,192", "2,097,152"]).unwrap(), ["8192", "2097152"]);
        assert_eq!(read(&["1,5 MiB", "0,125", "2,5E-3"]).unwrap(), ["1.5MiB", "0.125", "2.5E-3"]);
        assert_eq!(read(&["8\u{202f}192", "1.125", "x,y"]).unwrap(), ["8192", "1.125", "x,y"]);
    }

    #[test]
    fn a_comma_that_could_be_either_is_refused() {
        assert!(read(&["8192", "1,125"]).unwrap_err().contains("1125 or 1.125"));
    }
}
