//! What `smrlab run` prints at its end.

use smrlab_text::{Table, counted, visible, visible_lines};

use super::overview::{Overview, noteworthy, tally};
use super::{Record, Results, Verdict};

pub fn summary(results: &Results) -> String {
    let records = results.records();
    let (detailed, rest) = noteworthy(records);
    let mut parts: Vec<_> = detailed.iter().map(|record| details(record, results)).collect();
    parts.extend(rest);
    parts.extend(Overview::of_each_scenario(records).map(table));
    let (runs, path) = (counted(records.len(), "run"), results.folder().display());
    parts.push(format!("{runs}: {}. Results are in {path}", tally(records.iter())));
    parts.join("\n\n")
}

fn details(record: &Record, results: &Results) -> String {
    let explanation = visible_lines(&record.explanation()).replace('\n', "\n  ");
    let mut text = format!("{}: {}\n  {explanation}", record.verdict, visible(&record.title()));
    if record.verdict != Verdict::Passed {
        let files = Some(results.folder_of(record)).filter(|files| files.exists());
        text.extend(files.map(|files| format!("\n  files:  {}", files.display())));
        // Indenting the command's further lines would change its quoted words.
        text += &format!("\n  repeat: {}", visible_lines(&record.command));
    }
    text
}

fn table(Overview { scenario, about, words, metrics, rows, notes }: Overview<'_>) -> String {
    let mut table = Table::new(words, metrics);
    rows.into_iter().for_each(|row| table.row(row));
    let title = about.map_or(scenario.to_owned(), |about| format!("{scenario}: {about}"));
    let notes: String = notes.iter().flat_map(|note| ["\n", note]).collect();
    format!("{}\n\n{table}{notes}", visible(&title))
}
