//! Detects a trace's format, header and time unit from its first lines.

use smrlab_units::Time;

use crate::formats::Sink;
use crate::formats::columns::ColumnLayout;
use crate::text::{Line, fields, number, words};
use crate::{FormatName, ReadOptions, TraceRequest};

/// What a spreadsheet leaves in a cell that it could not compute.
const SPREADSHEET_ERRORS: [&str; 7] =
    ["#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"];

/// Everything that detection found out about how to read a file.
pub(crate) struct Dialect {
    pub format: FormatName,
    pub layout: ColumnLayout,
    pub time_unit: Time,
    /// The title and header lines. They are skipped wherever they occur, because concatenated files
    /// repeat them.
    pub headings: Vec<String>,
    pub notes: Vec<String>,
}

/// The result of trying one format on the sample.
struct Attempt {
    format: FormatName,
    layout: ColumnLayout,
    lines_read: usize,
    likelihood: u8,
    /// The requests that were read, with their times taken as nanoseconds because the unit is not
    /// known yet.
    requests: Vec<TraceRequest>,
    has_fractions: bool,
}

pub(crate) fn is_comment(line: &str) -> bool {
    let line = line.trim_start_matches([' ', '\t', '"']);
    (line.starts_with(['#', '%']) || line.starts_with("// "))
        && !SPREADSHEET_ERRORS.iter().any(|error| line.starts_with(error))
}

/// Whether at least half of the line's words are numbers. This holds for a damaged record too, so
/// it is not mistaken for a title.
fn looks_like_a_record(line: &str) -> bool {
    let numbers = words(line).filter(|word| number::is_number(word)).count();
    numbers >= 2 && 2 * numbers >= words(line).count()
}

fn attempt(format: FormatName, layout: ColumnLayout, lines: &[&Line]) -> Attempt {
    let (mut reader, mut sink) = (format.reader(), Sink::default());
    let (mut lines_read, mut has_fractions) = (0, false);
    for line in lines {
        let row = layout.row(&line.text, Time(1));
        if reader.read(&row, &mut sink).is_ok() {
            lines_read += 1;
            has_fractions |= row.has_fractional_time();
        }
    }
    reader.finish(&mut sink);
    let requests = Vec::from(sink.requests);
    let likelihood = if layout.is_named { u8::MAX } else { reader.likelihood(&requests) };
    Attempt { format, layout, lines_read, likelihood, requests, has_fractions }
}

/// Whether the line belongs to a format without fixed columns. Such lines may have few numbers, and
/// must not be mistaken for titles.
fn is_free_form(line: &str) -> bool {
    let layout = ColumnLayout::standard(&[]);
    let mut readers =
        FormatName::all().map(FormatName::reader).filter(|it| it.columns().is_empty());
    let mut sink = Sink::default();
    let is_read = readers.any(|mut it| it.read(&layout.row(line, Time(1)), &mut sink).is_ok());
    // The blkparse reader accepts its summary lines, which start with a capital letter as titles
    // do, so those do not count.
    is_read && (line.contains("iolog") || !line.starts_with(char::is_uppercase))
}

pub(crate) fn detect(sample: &[Line], options: &ReadOptions) -> Result<Dialect, String> {
    let is_heading = |line: &&Line| {
        is_comment(&line.text) || !(looks_like_a_record(&line.text) || is_free_form(&line.text))
    };
    let (headings, body) = sample.split_at(sample.iter().take_while(is_heading).count());
    let body: Vec<_> = body.iter().filter(|line| !is_comment(&line.text)).collect();
    let Some(first) = body.first() else {
        let why = ": no line is mostly numbers, written without thousands separators";
        return Err(format!("it has no requests{}", if headings.len() > 1 { why } else { "" }));
    };

    let (mut attempts, mut disagreement) = (Vec::new(), None);
    for format in FormatName::all().filter(|&it| options.format.is_none_or(|wanted| wanted == it)) {
        let columns = format.reader().columns();
        let layouts = headings.iter().map(|line| ColumnLayout::new(columns, &fields(&line.text)));
        match layouts.max_by_key(|layout| layout.as_ref().map_or(1, |it| 2 * u8::from(it.is_named)))
        {
            Some(Ok(layout)) => attempts.push(attempt(format, layout, &body)),
            None => attempts.push(attempt(format, ColumnLayout::standard(columns), &body)),
            Some(Err(problem)) if options.format.is_some() => return Err(problem),
            Some(Err(problem)) => {
                if attempt(format, ColumnLayout::standard(columns), &body).lines_read == body.len()
                {
                    disagreement = Some(format!("its lines look like {format}, but {problem}"));
                }
            }
        }
    }
    attempts.retain(|attempt| options.format.is_some() || 2 * attempt.lines_read >= body.len());
    // A plausible format that reads nearly every line beats an implausible one that happens to read
    // all.
    attempts.sort_by_key(|it| (it.likelihood > 0, it.lines_read, it.likelihood));
    let best = attempts.pop().ok_or_else(|| {
        disagreement.unwrap_or_else(|| {
            let (number, names) = (first.number, FormatName::NAMES.join(", "));
            format!("line {number} is in no known format; --format with one of {names} shows why")
        })
    })?;

    let mut notes = Vec::new();
    if let Some(rival) = attempts.last().filter(|it| it.lines_read >= best.lines_read)
        && rival.likelihood > 0
        && !best.layout.is_named
    {
        let (best, rival) = (best.format, rival.format);
        notes.push(format!("Read as {best}, though it could be {rival}; --format changes that."));
    }
    let titles: Vec<_> = headings.iter().filter(|line| !is_comment(&line.text)).collect();
    match titles[..] {
        [] => {}
        [only] => notes.push(format!("Line {} is taken for a header.", only.number)),
        [first, .., last] => {
            notes
                .push(format!("Lines {} to {} are taken for a header.", first.number, last.number));
        }
    }
    let time_unit = choose_time_unit(&best, options, &mut notes);
    let headings = titles.iter().map(|line| line.text.clone()).collect();
    Ok(Dialect { format: best.format, layout: best.layout, time_unit, headings, notes })
}

fn choose_time_unit(best: &Attempt, options: &ReadOptions, notes: &mut Vec<String>) -> Time {
    if let Some(unit) = options.time_unit {
        return unit.0;
    }
    let reader = best.format.reader();
    let Some(unit) = reader.guess_time_unit(&best.requests, best.has_fractions) else {
        return reader.time_unit();
    };
    let name = if unit == Time(1) { "nanoseconds (ns)" } else { "milliseconds (ms)" };
    notes.push(format!(
        "The times are whole numbers, assumed to be {name}; --time-unit changes that."
    ));
    unit
}
