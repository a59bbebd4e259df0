//! Text for people to read: plurals, tables, and untrusted text made safe for a terminal.

use std::fmt;

use unicode_width::UnicodeWidthStr;

/// A count with its noun, such as `1 run` or `2 runs`.
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Escapes control characters, which could steer a terminal and which XML cannot hold.
pub fn visible(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() || matches!(character, '\u{fffe}' | '\u{ffff}') {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}

/// Like [`visible`], but line ends and tabs stay.
pub fn visible_lines(text: &str) -> String {
    let line = |line: &str| line.split('\t').map(visible).collect::<Vec<_>>().join("\t");
    text.lines().map(line).collect::<Vec<_>>().join("\n")
}

/// A plain-text table: left-aligned columns of words, then right-aligned columns of figures.
pub struct Table {
    word_columns: usize,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// Starts a table with the headings of its two kinds of column.
    pub fn new<'a>(
        words: impl IntoIterator<Item = &'a str>,
        figures: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        let words: Vec<_> = words.into_iter().collect();
        let mut table = Self { word_columns: words.len(), rows: Vec::new() };
        table.row(words.into_iter().chain(figures));
        table
    }

    /// Adds a row. Control characters in its cells are escaped.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl AsRef<str>>) {
        self.rows.push(cells.into_iter().map(|cell| visible(cell.as_ref())).collect());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = |column| {
            self.rows.iter().filter_map(|row| Some(row.get::<usize>(column)?.width())).max()
        };
        let widths: Vec<_> = (0..).map_while(width).collect();
        let line = |row: &Vec<String>| {
            let padded = row.iter().zip(&widths).enumerate().map(|(column, (cell, width))| {
                let gap = " ".repeat(width - cell.width());
                if column < self.word_columns { format!("{cell}{gap}") } else { gap + cell }
            });
            padded.collect::<Vec<_>>().join("  ").trim_end().to_owned()
        };
        formatter.write_str(&self.rows.iter().map(line).collect::<Vec<_>>().join("\n"))
    }
}
