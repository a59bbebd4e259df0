//! `summary.md`, for the page of a CI job.

use std::io::{self, Write};

use smrlab_text::{counted, visible, visible_lines};

use super::Record;
use super::overview::{MAX_RANKED, Overview, noteworthy, tally};
use crate::Ranking;

pub fn write(records: &[Record], file: &mut dyn Write) -> io::Result<()> {
    writeln!(file, "# smrlab: {}, {}", counted(records.len(), "run"), tally(records.iter()))?;
    let (detailed, rest) = noteworthy(records);
    for record in detailed {
        writeln!(file, "\n**{}**: {}\n", record.verdict, text(&record.title()))?;
        // An indented block is used because it has no closing fence that the text could imitate.
        let details = format!("{}\nrepeat: {}", record.explanation(), record.command);
        for line in visible_lines(&details).lines() {
            writeln!(file, "    {line}")?;
        }
    }
    rest.iter().try_for_each(|rest| writeln!(file, "\n{rest}"))?;
    Overview::of_each_scenario(records).try_for_each(|overview| scenario(&overview, file))
}

fn scenario(overview: &Overview<'_>, file: &mut dyn Write) -> io::Result<()> {
    let Overview { scenario, about, words, metrics, rows, notes, rankings } = overview;
    writeln!(file, "\n## {}\n", text(scenario))?;
    about.iter().try_for_each(|about| writeln!(file, "{}\n", text(about)))?;
    Ranking::conclusions(rankings).try_for_each(|line| writeln!(file, "{}\n", text(&line)))?;
    table(words, metrics, rows, file)?;
    notes.iter().try_for_each(|note| writeln!(file, "\n{note}"))?;
    for ranking in Ranking::with_tables(rankings) {
        writeln!(file, "\nRanked by {}:\n", text(&ranking.title()))?;
        let (rows, note) = ranking.rows(MAX_RANKED);
        table(&Ranking::WORD_HEADINGS, &Ranking::FIGURE_HEADINGS, &rows, file)?;
        note.iter().try_for_each(|note| writeln!(file, "\n{note}"))?;
    }
    Ok(())
}

fn table(
    words: &[&str],
    figures: &[&str],
    rows: &[Vec<String>],
    file: &mut dyn Write,
) -> io::Result<()> {
    writeln!(file, "{}", row(words.iter().chain(figures)))?;
    writeln!(file, "|{}{}", "---|".repeat(words.len()), "--:|".repeat(figures.len()))?;
    rows.iter().try_for_each(|cells| writeln!(file, "{}", row(cells.iter())))
}

fn row(cells: impl Iterator<Item: AsRef<str>>) -> String {
    format!("| {} |", cells.map(|cell| text(cell.as_ref())).collect::<Vec<_>>().join(" | "))
}

/// Escapes text for Markdown. Punctuation that is harmless inside a word is left alone, to keep the
/// source readable.
fn text(value: &str) -> String {
    let characters: Vec<_> = visible(value).chars().collect();
    let is_word = |at: Option<usize>| {
        at.and_then(|at| characters.get(at)).is_some_and(|it| it.is_alphanumeric())
    };
    let mut escaped = String::new();
    for (at, &character) in characters.iter().enumerate() {
        let is_inside = is_word(at.checked_sub(1)) && is_word(Some(at + 1));
        let is_harmless = character == ',' || (is_inside && "-_.=".contains(character));
        if character.is_ascii_punctuation() && !is_harmless {
            escaped.push('\\');
        }
        escaped.push(character);
    }
    escaped
}
