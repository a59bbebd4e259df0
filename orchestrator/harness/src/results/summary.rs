//! What `smrlab run` prints at its end.

use smrlab_text::{Table, counted, visible, visible_lines};

use super::overview::{MAX_RANKED, Overview, noteworthy, tally};
use super::{Record, Results, Verdict};
use crate::Ranking;

const MAX_SAVED: usize = 10;

pub fn summary(results: &Results) -> String {
    let records = results.records();
    let (detailed, rest) = noteworthy(records);
    let mut parts: Vec<_> = detailed.iter().map(|record| details(record, results)).collect();
    parts.extend(rest);
    parts.extend(Overview::of_each_scenario(records).map(table));
    parts.extend(saved_states(results));
    let (runs, path) = (counted(records.len(), "run"), results.folder().display());
    parts.push(format!("{runs}: {}. Results are in {path}", tally(records.iter())));
    parts.join("\n\n")
}

/// Says where the `save` steps put their images, since the names of the runs' folders are not obvious.
fn saved_states(results: &Results) -> Option<String> {
    let runs = results.records().iter();
    let folders: Vec<_> =
        runs.flat_map(|run| run.saved.iter().map(|it| results.folder_of(run).join(it))).collect();
    let shown = folders.iter().take(MAX_SAVED).map(|it| format!("\n  {}", it.display()));
    let more = folders.len().checked_sub(MAX_SAVED).filter(|&more| more > 0);
    let lines = shown.chain(more.map(|more| format!("\n  and {more} more")));
    (!folders.is_empty())
        .then(|| format!("Saved images are in:{}", visible_lines(&lines.collect::<String>())))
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

fn table(overview: Overview<'_>) -> String {
    let Overview { scenario, about, words, metrics, rows, notes, rankings } = overview;
    let mut table = Table::new(words, metrics);
    rows.into_iter().for_each(|row| table.row(row));
    let title = about.map_or(scenario.to_owned(), |about| format!("{scenario}: {about}"));
    let notes: String = notes.iter().flat_map(|note| ["\n", note]).collect();
    let mut parts = vec![visible(&title), format!("{table}{notes}")];
    parts.extend(Ranking::with_tables(&rankings).map(|ranking| ranking.table(MAX_RANKED)));
    let conclusions: Vec<_> = Ranking::conclusions(&rankings).map(|it| visible(&it)).collect();
    parts.extend((!conclusions.is_empty()).then(|| conclusions.join("\n")));
    parts.join("\n\n")
}
