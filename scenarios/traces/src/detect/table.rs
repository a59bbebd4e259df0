//! Recognises a table by its header, or takes the user's word for its columns.

use super::{Dialect, attempt, is_comment, looks_like_a_record, units};
use crate::formats::columns::{ColumnLayout, Role};
use crate::formats::names::Columns;
use crate::text::{Line, Separator};
use crate::{FormatName, ReadOptions};

/// A table, and where its records start in the sample.
pub(super) struct Table {
    layout: ColumnLayout,
    start: usize,
    is_from_header: bool,
}

/// The names in a header. It may be a comment, and a unit may follow its name after a space.
pub(super) fn header_names(line: &str) -> (Separator, Vec<String>) {
    let line = line.trim_start_matches(['#', '%', '/']);
    let separator = Separator::of(line);
    let mut names: Vec<String> = Vec::new();
    for field in separator.split(line) {
        match names.last_mut() {
            Some(name) if separator == Separator::Spaces && field.starts_with(['(', '[']) => {
                name.push_str(field);
            }
            _ => names.push(field.to_owned()),
        }
    }
    (separator, names)
}

fn records(lines: &[Line]) -> Vec<&Line> {
    lines.iter().filter(|line| !is_comment(&line.text)).collect()
}

impl Table {
    pub fn by_header(sample: &[Line]) -> Option<Self> {
        let headings =
            sample.iter().take_while(|it| is_comment(&it.text) || !looks_like_a_record(&it.text));
        let tables = headings.enumerate().filter_map(|(index, line)| {
            let (separator, names) = header_names(&line.text);
            let columns = Columns::named(&names);
            // A header that is a comment need not be separated as the records are.
            let first = records(&sample[index + 1..]).first().map(|it| Separator::of(&it.text));
            let separator = first.filter(|_| is_comment(&line.text)).unwrap_or(separator);
            (columns.missing().is_empty() && !Columns::has_pauses(&names)).then(|| Self {
                layout: ColumnLayout::table(columns, separator, names.len()),
                start: index + 1,
                is_from_header: true,
            })
        });
        tables.last()
    }

    pub fn with_columns(sample: &[Line], columns: Columns) -> Self {
        let has_figures = |line: &Line, separator| {
            let layout = ColumnLayout::table(columns, separator, usize::MAX);
            let row = layout.row(&line.text, Default::default());
            let is_figure = |role| row.field(role).starts_with(|it: char| it.is_ascii_digit());
            !is_comment(&line.text) && (is_figure(Role::Offset) || is_figure(Role::Length))
        };
        // Columns that are lined up with spaces can hold a comma too.
        let first = sample.iter().enumerate().find_map(|(index, line)| {
            let separators = [Separator::of(&line.text), Separator::Spaces];
            Some((index, separators.into_iter().find(|&it| has_figures(line, it))?))
        });
        let (start, separator) = first.unwrap_or_else(|| {
            (0, sample.last().map_or(Separator::Spaces, |line| Separator::of(&line.text)))
        });
        let is_record = |line: &Line| !is_comment(&line.text) && looks_like_a_record(&line.text);
        let start = sample[..start].iter().position(is_record).unwrap_or(start);
        let layout = ColumnLayout::table(columns, separator, usize::MAX);
        Self { layout, start, is_from_header: false }
    }

    /// Whether the operations are numbers whose meaning only a known format can tell.
    pub fn has_coded_operations(&self, sample: &[Line]) -> bool {
        let body = records(&sample[self.start..]);
        let is_coded = |line: &&Line| {
            let row = self.layout.row(&line.text, Default::default());
            row.field(Role::Operation).starts_with(|it: char| it.is_ascii_digit())
        };
        let lines_read = attempt(FormatName::table(), self.layout.clone(), &body).lines_read;
        2 * lines_read < body.len()
            && 2 * body.iter().copied().filter(is_coded).count() > body.len()
    }

    pub fn into_dialect(mut self, sample: &[Line], options: &ReadOptions) -> Dialect {
        let (headings, body) = (&sample[..self.start], records(&sample[self.start..]));
        if let Some(unit) = options.time_unit {
            self.layout.columns.set_time_unit(Role::Time, unit.0);
        }
        let guessed = units::guess_missing(&mut self.layout, &body);
        let columns = self.layout.columns;
        let time_unit = columns.time_unit(Role::Time).unwrap_or(smrlab_units::Time::seconds(1));
        let mut dialect = Dialect::new(FormatName::table(), self.layout, time_unit, headings);
        if self.is_from_header || !guessed.is_empty() {
            dialect.notes.push(format!("The table is read as with --columns {columns}."));
        }
        if !guessed.is_empty() {
            let names: Vec<_> = guessed.iter().map(|role| role.name()).collect();
            dialect.notes.push(format!(
                "These units are guessed from the values: {}; --columns{} changes that.",
                names.join(", "),
                if guessed.contains(&Role::Time) { " or --time-unit" } else { "" }
            ));
        }
        let has_guessed_sizes = guessed.contains(&Role::Offset) || guessed.contains(&Role::Length);
        dialect.doubt(&body, guessed.contains(&Role::Time), has_guessed_sizes);
        dialect
    }
}
