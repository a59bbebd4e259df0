//! Splits a line into fields.

use smallvec::SmallVec;

const MARKS: [char; 4] = [';', '|', '\t', ','];

/// No format has more than eight columns, so a line needs no allocation.
pub type Fields<'a> = SmallVec<[&'a str; 8]>;

/// Splits a line at semicolons, bars, tabs, commas or spaces. The first of these that the line
/// contains is used, so that a decimal comma stays in its number. Quotes, padding and trailing
/// empty fields are dropped.
#[inline]
pub fn fields(line: &str) -> Fields<'_> {
    let mut fields = plain_fields(line).unwrap_or_else(|| irregular_fields(line).into());
    while fields.last().is_some_and(|field| field.is_empty()) {
        fields.pop();
    }
    fields
}

/// The fast path, for a line that has only bare words between commas.
#[inline(always)]
fn plain_fields(line: &str) -> Option<Fields<'_>> {
    const IS_IN_WORD: [bool; 256] = {
        let (mut plain, mut byte) = ([false; 256], 0_u8);
        while byte.is_ascii() {
            plain[byte as usize] =
                byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_');
            byte += 1;
        }
        plain
    };
    let (mut fields, mut rest) = (Fields::new(), line);
    while let Some(end) = rest.bytes().position(|byte| !IS_IN_WORD[usize::from(byte)]) {
        let (field, after) = rest.split_at(end);
        fields.push(field);
        rest = after.strip_prefix(',')?;
    }
    fields.push(rest);
    Some(fields)
}

fn irregular_fields(line: &str) -> Vec<&str> {
    let mut fields = match MARKS.into_iter().find(|&mark| has_unquoted(line, mark)) {
        Some(mark) => split_unquoted(line, |character| character == mark),
        None => Vec::new(),
    };
    // Columns that are lined up with spaces can hold a tab or a decimal comma too.
    if fields.is_empty() || fields.iter().any(|field| field.contains(' ')) {
        let mut spaced = split_unquoted(line, char::is_whitespace);
        spaced.retain(|field| !field.is_empty());
        if spaced.len() > fields.len() {
            fields = spaced;
        }
    }
    fields
}

/// What separates the fields of a table whose fields may hold spaces.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Separator {
    Mark(char),
    Spaces,
}

impl Separator {
    pub fn of(line: &str) -> Self {
        MARKS.into_iter().find(|&mark| has_unquoted(line, mark)).map_or(Self::Spaces, Self::Mark)
    }

    pub fn split(self, line: &str) -> Fields<'_> {
        let mut fields = match self {
            Self::Mark(',') if let Some(fields) = plain_fields(line) => fields.into_vec(),
            Self::Mark(mark) => split_unquoted(line, |character| character == mark),
            Self::Spaces => split_unquoted(line, char::is_whitespace),
        };
        fields.retain(|field| self != Self::Spaces || !field.is_empty());
        while fields.pop_if(|field| field.is_empty()).is_some() {}
        fields.into()
    }
}

fn has_unquoted(line: &str, mark: char) -> bool {
    line.contains(mark) && line.split('"').step_by(2).any(|outside| outside.contains(mark))
}

fn split_unquoted(line: &str, is_separator: impl Fn(char) -> bool) -> Vec<&str> {
    let mut is_quoted = false;
    let fields = line.split(|character| {
        is_quoted ^= character == '"';
        !is_quoted && is_separator(character)
    });
    fields.map(|field| field.trim().trim_matches(['"', '\'']).trim()).collect()
}

/// The words of a line, for formats that have no empty field and no fixed number of them.
pub(crate) fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|character: char| character.is_whitespace() || ",;|\"".contains(character))
        .filter(|word| !word.is_empty())
}

/// A column's name in lower case, with only its letters and digits.
pub fn plain_name(name: &str) -> String {
    name.chars()
        .filter(|character| character.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_separator_gives_the_same_fields() {
        for line in
            ["a,1.5,b", "a; 1.5 ;b;;", "a\t1.5\tb", "  a   1.5 b ", "\"a\"|\"1.5\"|b", "a\t1.5 b"]
        {
            assert_eq!(fields(line)[..], ["a", "1.5", "b"], "{line}");
        }
    }

    #[test]
    fn commas_in_numbers_and_empty_fields_stay() {
        for line in ["1,5;2;3", "1,5 2 3", "\"1,5\",2,3"] {
            assert_eq!(fields(line)[..], ["1,5", "2", "3"], "{line}");
        }
        assert_eq!(fields("1,,3")[..], ["1", "", "3"]);
    }
}
